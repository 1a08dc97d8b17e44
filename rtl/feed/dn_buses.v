// The X-bus and the w-bus of every NT: the registers in front of the lanes. In a sweep, weight r of
// a ring must go on meeting the row of r steps ago, and there are two ways to do that.
//
// With HOLD_WEIGHTS the weights stay and the rows shift. Without, it is as in the paper: a pass
// opens by loading the weights and writing lane 0 of each ring, and every later step writes the
// next lane down and rotates the weights by one. That takes more area and more energy.
//
// In PRODUCT, the byte that an element has from the step before becomes the weights of a few of its
// lanes (dn_byte_codes.vh), and those lanes take this step's byte. The others take 0, so it does
// not matter what weights they have been left with.
//
// Controls come one clock before windows_i, shares_i and codes_i; x_o and codes_o follow those by
// one. new_row_i marks a step, the first of its pass, for which codes_i changes. Every job's
// first step must be one, unless its feed is PRODUCT.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

`ifdef SYNTHESIS
`elsif FORMAL
`elsif VERILATOR
`else
`define DN_FOUR_STATE
`endif

module dn_buses #(
    parameter WEIGHT_BITS  = 8,
    parameter NTS          = 4,
    parameter HOLD_WEIGHTS = 1
) (
    input  wire                                                 clk_i,
    input  wire                                                 valid_i,
    input  wire                                                 new_pass_i,
    input  wire                                                 new_row_i,
    input  wire                                                 compute_i,
    input  wire                                                 upper_i,
    input  wire [                                          2:0] feed_i,
    input  wire [                         NTS*`DN_WINDOW*8-1:0] windows_i,
    input  wire [                         NTS*`DN_WINDOW*8-1:0] shares_i,
    input  wire [`DN_LANES(NTS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_i,
    output wire [                         `DN_LANES(NTS)*8-1:0] x_o,
    output wire [`DN_LANES(NTS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o
);
  localparam LANES = `DN_NT_LANES;
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam WINDOW_BITS = `DN_WINDOW * 8;
  localparam BUS_BITS = NTS * LANES * CODE_BITS;

  reg product_q, upper_q;
  always @(posedge clk_i) begin
    {product_q, upper_q} <= {valid_i && compute_i && feed_i == `DN_FEED_PRODUCT, upper_i};
  end

  `include "dn_byte_codes.vh"

  function [BUS_BITS-1:0] with_bytes(input [BUS_BITS-1:0] codes, input [NTS*LANES*8-1:0] x,
                                     input upper);
    integer i, j;
    begin
      with_bytes = codes;
`ifdef DN_FOUR_STATE
      // Any weight times 0 is 0, but such a simulator cannot tell that of an unknown one.
      for (i = 0; i < BUS_BITS; i = i + CODE_BITS) begin
        if (^codes[i+:CODE_BITS] === 1'bx) with_bytes[i+:CODE_BITS] = 0;
      end
`endif
      for (i = 0; i < NTS * LANES; i = i + `DN_ELEMENT_LANES) begin
        for (j = 0; j < `DN_PRODUCT_LANES(WEIGHT_BITS); j = j + 1) begin
          with_bytes[(i+5*j)*CODE_BITS+:CODE_BITS] = byte_code(x[8*i+:8], upper, j);
        end
      end
    end
  endfunction

  genvar n;
  generate
    if (HOLD_WEIGHTS != 0) begin : g_holding
      wire unused_new_pass = new_pass_i;
      reg new_row_q;
      reg [BUS_BITS-1:0] codes_q;
      assign codes_o = codes_q;

      always @(posedge clk_i) begin
        new_row_q <= new_row_i;
        if (new_row_q) begin
          codes_q <= codes_i;
          `DN_COUNT(w_bus)
        end else if (product_q) begin
          codes_q <= with_bytes(codes_q, x_o, upper_q);
          `DN_COUNT(product_lanes)
        end
      end

      for (n = 0; n < NTS; n = n + 1) begin : g_nt
        dn_x_shift #(
            .WEIGHT_BITS(WEIGHT_BITS)
        ) u_x_bus (
            .clk_i    (clk_i),
            .valid_i  (valid_i),
            .compute_i(compute_i),
            .feed_i   (feed_i),
            .window_i (windows_i[n*WINDOW_BITS+:WINDOW_BITS]),
            .share_i  (shares_i[n*WINDOW_BITS+:WINDOW_BITS]),
            .x_o      (x_o[n*LANES*8+:LANES*8])
        );
      end
    end else begin : g_rotating
      wire unused_new_row = new_row_i;
      wire sweeping = feed_i != `DN_FEED_RUN && feed_i != `DN_FEED_PRODUCT;

      reg [LANES-1:0] first_writes;
      always @* begin
        case (feed_i)
          `DN_FEED_RUN, `DN_FEED_PRODUCT: first_writes = {LANES{1'b1}};
          `DN_FEED_RING7: first_writes = {{LANES % 7{1'b0}}, {LANES / 7{7'd1}}};
          `DN_FEED_RING9: first_writes = {{LANES % 9{1'b0}}, {LANES / 9{9'd1}}};
          default: first_writes = {LANES / 5{5'd1}};
        endcase
      end

      wire [LANES-1:0] writes;
      dn_rings #(
          .WIDTH(1)
      ) u_writes (
          .clk_i   (clk_i),
          .feed_i  (feed_i),
          .load_i  (valid_i && new_pass_i),
          .rotate_i(valid_i && sweeping),
          .lanes_i (first_writes),
          .lanes_o (writes)
      );

      reg valid_q, load_q, rotate_q;
      reg [2:0] feed_q;
      always @(posedge clk_i) begin
        {valid_q, feed_q} <= {valid_i, feed_i};
        load_q <= valid_i && (feed_i == `DN_FEED_PRODUCT ? compute_i : new_pass_i);
        rotate_q <= valid_i && sweeping;
      end

      reg [BUS_BITS-1:0] codes;
      always @* begin
        if (product_q) codes = with_bytes(codes_i, x_o, upper_q);
        else codes = codes_i;
      end

      for (n = 0; n < NTS; n = n + 1) begin : g_nt
        dn_x_bus #(
            .WEIGHT_BITS(WEIGHT_BITS)
        ) u_x_bus (
            .clk_i   (clk_i),
            .valid_i (valid_q),
            .feed_i  (feed_q),
            .window_i(windows_i[n*WINDOW_BITS+:WINDOW_BITS]),
            .share_i (shares_i[n*WINDOW_BITS+:WINDOW_BITS]),
            .write_i (writes),
            .x_o     (x_o[n*LANES*8+:LANES*8])
        );

        dn_rings #(
            .WIDTH(CODE_BITS)
        ) u_w_bus (
            .clk_i   (clk_i),
            .feed_i  (feed_q),
            .load_i  (load_q),
            .rotate_i(rotate_q),
            .lanes_i (codes[n*LANES*CODE_BITS+:LANES*CODE_BITS]),
            .lanes_o (codes_o[n*LANES*CODE_BITS+:LANES*CODE_BITS])
        );
      end
    end
  endgenerate
endmodule

`default_nettype wire
