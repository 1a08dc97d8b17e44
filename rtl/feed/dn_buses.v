// The X-bus and the w-bus of every NT: the registers in front of the lanes.
//
// A pass opens with new_pass_i, which loads a row of weights and writes lane 0 of each ring. In a
// sweep every later step writes the next lane down of each ring and rotates the weights by one, so
// weight r of a ring goes on meeting the row of r steps ago.
//
// Controls come one clock before windows_i, shares_i and codes_i; x_o and codes_o follow those by
// one. The first step after power-up must open a pass.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_buses #(
    parameter WEIGHT_BITS = 8,
    parameter NTS         = 4
) (
    input  wire                                                 clk_i,
    input  wire                                                 valid_i,
    input  wire                                                 new_pass_i,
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
      .rotate_i(valid_i),
      .lanes_i (first_writes),
      .lanes_o (writes)
  );

  reg valid_q, new_pass_q;
  reg [2:0] feed_q;
  always @(posedge clk_i) {valid_q, new_pass_q, feed_q} <= {valid_i, new_pass_i, feed_i};

  genvar n;
  generate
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
  endgenerate
endmodule

`default_nettype wire
