// Baseline: dn_element with dn_extended_moa as its MOA, so that the element bench can check that.
//
// Combinational. WEIGHT_BITS is 8 or 5.
`default_nettype none
`include "dn_psi.vh"

module dn_extended_moa_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire        [`DN_LANES*8-1:0]                          x_i,
    input  wire        [`DN_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire signed [`DN_SUM_BITS(WEIGHT_BITS)-1:0]            sum_o
);
  localparam TERMS = `DN_TERMS(WEIGHT_BITS);
  localparam TERM_BITS = `DN_TERM_BITS(WEIGHT_BITS);

  wire [`DN_LANES*TERMS*TERM_BITS-1:0] terms;

  dn_mbs #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .LANES      (`DN_LANES)
  ) u_mbs (
      .x_i    (x_i),
      .code_i (code_i),
      .terms_o(terms)
  );

  dn_extended_moa #(
      .LANES    (`DN_LANES),
      .TERMS    (TERMS),
      .TERM_BITS(TERM_BITS),
      .SUM_BITS (`DN_SUM_BITS(WEIGHT_BITS))
  ) u_moa (
      .terms_i(terms),
      .sum_o  (sum_o)
  );
endmodule

`default_nettype wire
