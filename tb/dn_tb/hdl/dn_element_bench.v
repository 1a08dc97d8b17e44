// A neural element behind its 25 weight decoders, with a register in front. Latency: one clock.
//
// Each weight has a byte of weight_i, of which the low WEIGHT_BITS count. Another design with the
// element's ports takes its place through these macros:
//   DN_DUT, DN_DUT_CODE_BITS, DN_DUT_SUM_BITS   the module and its widths
//   DN_DUT_DECODER                              its decoder; without one, a code is the weight
//   DN_DUT_FIXED                                it has no parameter, as a netlist has none
`default_nettype none
`include "dn_psi.vh"

`ifndef DN_DUT
`define DN_DUT dn_element
`define DN_DUT_DECODER dn_weight_decoder
`define DN_DUT_CODE_BITS `DN_CODE_BITS(WEIGHT_BITS)
`define DN_DUT_SUM_BITS `DN_SUM_BITS(WEIGHT_BITS)
`endif

module dn_element_bench #(
    parameter integer WEIGHT_BITS = 8
) (
    input  wire            clk_i,
    input  wire            rst_ni,
    input  wire            valid_i,
    input  wire [25*8-1:0] x_i,
    input  wire [25*8-1:0] weight_i,
    output reg             valid_o,
    output wire [    31:0] sum_o
);

  localparam integer CODE_BITS = `DN_DUT_CODE_BITS;
  localparam integer SUM_BITS = `DN_DUT_SUM_BITS;

  reg [25*8-1:0] x_q, weight_q;
  wire [25*CODE_BITS-1:0] code;
  wire [SUM_BITS-1:0] sum;

  always @(posedge clk_i) begin
    valid_o  <= rst_ni && valid_i;
    x_q      <= x_i;
    weight_q <= weight_i;
  end

  genvar lane;
  generate
    for (lane = 0; lane < 25; lane = lane + 1) begin : g_lane
`ifdef DN_DUT_DECODER
      `DN_DUT_DECODER #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(weight_q[lane*8+:WEIGHT_BITS]),
          .code_o  (code[lane*CODE_BITS+:CODE_BITS])
      );
`else
      assign code[lane*CODE_BITS+:CODE_BITS] = weight_q[lane*8+:CODE_BITS];
`endif
    end
  endgenerate

`ifdef DN_DUT_FIXED
  `DN_DUT u_element (
      .x_i   (x_q),
      .code_i(code),
      .sum_o (sum)
  );
`else
  `DN_DUT #(
      .WEIGHT_BITS(WEIGHT_BITS)
  ) u_element (
      .x_i   (x_q),
      .code_i(code),
      .sum_o (sum)
  );
`endif

  assign sum_o = {{(32 - SUM_BITS) {sum[SUM_BITS-1]}}, sum};

endmodule

`default_nettype wire
