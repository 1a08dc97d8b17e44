// A neural element: the dot product of 25 unsigned bytes and 25 decoded weights.
//
// code_i holds what dn_weight_decoder made of each weight. A lane whose code is all zeros adds 0,
// whatever its input. sum_o is exact and cannot overflow.
//
// Combinational. WEIGHT_BITS is 8 (three terms a weight) or 5 (two).
`default_nettype none
`include "dn_psi.vh"

module dn_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire        [                         `DN_ELEMENT_LANES*8-1:0] x_i,
    input  wire        [`DN_ELEMENT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire signed [                   `DN_SUM_BITS(WEIGHT_BITS)-1:0] sum_o
);
  localparam TERMS = `DN_TERMS(WEIGHT_BITS);
  localparam TERM_BITS = `DN_TERM_BITS(WEIGHT_BITS);

  wire [`DN_ELEMENT_LANES*TERMS*TERM_BITS-1:0] terms;

  dn_mbs #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .LANES      (`DN_ELEMENT_LANES)
  ) u_mbs (
      .x_i    (x_i),
      .code_i (code_i),
      .terms_o(terms)
  );

  dn_moa #(
      .LANES    (`DN_ELEMENT_LANES),
      .TERMS    (TERMS),
      .TERM_BITS(TERM_BITS),
      .SUM_BITS (`DN_SUM_BITS(WEIGHT_BITS))
  ) u_moa (
      .clk_i    (1'b0),
      .enables_i(2'd0),
      .terms_i  (terms),
      .sum_o    (sum_o)
  );
endmodule

`default_nettype wire
