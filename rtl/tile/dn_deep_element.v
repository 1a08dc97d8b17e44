// dn_element for the deep pipeline. sum_o follows by two clocks, and enables_i has a bit for the
// register that ends each.
`default_nettype none
`include "dn_psi.vh"

module dn_deep_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire                                                    clk_i,
    input  wire [                                             1:0] enables_i,
    input  wire [                         `DN_ELEMENT_LANES*8-1:0] x_i,
    input  wire [`DN_ELEMENT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire [                   `DN_SUM_BITS(WEIGHT_BITS)-1:0] sum_o
);
  wire [`DN_ELEMENT_LANES*`DN_TERMS(WEIGHT_BITS)*`DN_TERM_BITS(WEIGHT_BITS)-1:0] terms;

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
      .TERMS    (`DN_TERMS(WEIGHT_BITS)),
      .TERM_BITS(`DN_TERM_BITS(WEIGHT_BITS)),
      .SUM_BITS (`DN_SUM_BITS(WEIGHT_BITS)),
      .DEEP     (1)
  ) u_moa (
      .clk_i    (clk_i),
      .enables_i(enables_i),
      .terms_i  (terms),
      .sum_o    (sum_o)
  );
endmodule

`default_nettype wire
