// The X-bus and the w-bus of every NT: the registers in front of the lanes. In a sweep, weight r of
// a ring must go on meeting the row of r steps ago, and there are two ways to do that.
//
// With HOLD_WEIGHTS the weights stay and the rows shift. Without, it is as in the paper: a pass
// opens by loading the weights and writing lane 0 of each ring, and every later step writes the
// next lane down and rotates the weights by one. That takes more area and more energy.
//
// Controls come one clock before windows_i, shares_i and codes_i; x_o and codes_o follow those by
// one. new_row_i marks a step, the first of its pass, for which codes_i changes. The first step
// after power-up must be one.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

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

  genvar n;
  generate
    if (HOLD_WEIGHTS != 0) begin : g_holding
      wire unused_new_pass = new_pass_i;
      reg new_row_q;
      reg [NTS*LANES*CODE_BITS-1:0] codes_q;
      assign codes_o = codes_q;

      always @(posedge clk_i) begin
        new_row_q <= new_row_i;
        if (new_row_q) begin
          codes_q <= codes_i;
          `DN_COUNT(w_bus)
        end
      end

      for (n = 0; n < NTS; n = n + 1) begin : g_nt
        dn_x_shift u_x_bus (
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
      wire unused_controls = new_row_i && compute_i;

      reg [LANES-1:0] first_writes;
      always @* begin
        case (feed_i)
          `DN_FEED_RUN:   first_writes = {LANES{1'b1}};
          `DN_FEED_RING7: first_writes = {{LANES % 7{1'b0}}, {LANES / 7{7'd1}}};
          `DN_FEED_RING9: first_writes = {{LANES % 9{1'b0}}, {LANES / 9{9'd1}}};
          default:        first_writes = {LANES / 5{5'd1}};
        endcase
      end

      wire [LANES-1:0] writes;
      dn_rings #(
          .WIDTH(1)
      ) u_writes (
          .clk_i   (clk_i),
          .feed_i  (feed_i),
          .load_i  (valid_i && new_pass_i),
          .rotate_i(valid_i && feed_i != `DN_FEED_RUN),
          .lanes_i (first_writes),
          .lanes_o (writes)
      );

      reg valid_q, new_pass_q;
      reg [2:0] feed_q;
      always @(posedge clk_i) {valid_q, new_pass_q, feed_q} <= {valid_i, new_pass_i, feed_i};

      for (n = 0; n < NTS; n = n + 1) begin : g_nt
        dn_x_bus u_x_bus (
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
            .load_i  (valid_q && new_pass_q),
            .rotate_i(valid_q && feed_q != `DN_FEED_RUN),
            .lanes_i (codes_i[n*LANES*CODE_BITS+:LANES*CODE_BITS]),
            .lanes_o (codes_o[n*LANES*CODE_BITS+:LANES*CODE_BITS])
        );
      end
    end
  endgenerate
endmodule

`default_nettype wire
