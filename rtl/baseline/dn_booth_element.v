// Baseline: Booth rows into one shared carry-save tree. Exact for every weight.
//
// It has all that dn_element has: weights recoded ahead of time (by dn_booth_encoder), idle rows
// that keep still, and the very same MOA, with NUM_P for signs and negation.
//
// Combinational.
`default_nettype none
`include "dn_booth.vh"

module dn_booth_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire        [`DN_ELEMENT_LANES*8-1:0]                                x_i,
    input  wire        [`DN_ELEMENT_LANES*`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire signed [`DN_SUM_BITS(WEIGHT_BITS)-1:0]                          sum_o
);
  localparam DIGITS = `DN_BOOTH_DIGITS(WEIGHT_BITS);

  wire [`DN_ELEMENT_LANES*DIGITS*`DN_BOOTH_ROW_BITS-1:0] rows;

  dn_booth_rows #(
      .WEIGHT_BITS(WEIGHT_BITS)
  ) u_rows (
      .x_i   (x_i),
      .code_i(code_i),
      .rows_o(rows)
  );

  dn_moa #(
      .LANES    (`DN_ELEMENT_LANES),
      .TERMS    (DIGITS),
      .TERM_BITS(`DN_BOOTH_ROW_BITS),
      .SUM_BITS (`DN_SUM_BITS(WEIGHT_BITS))
  ) u_moa (
      .clk_i    (1'b0),
      .enables_i(2'd0),
      .terms_i  (rows),
      .sum_o    (sum_o)
  );
endmodule

`default_nettype wire
