// One MBS, and the number that its terms stand for: each is in ones' complement, and weighs 4^t.
`default_nettype none
`include "dn_psi.vh"

module fv_lane #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [                           7:0] x,
    input  wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0] code,
    output reg  [ `DN_SUM_BITS(WEIGHT_BITS)-1:0] value,
    output wire [    `DN_TERMS(WEIGHT_BITS)-1:0] negative
);

  localparam TERMS = `DN_TERMS(WEIGHT_BITS);
  localparam TERM_BITS = `DN_TERM_BITS(WEIGHT_BITS);
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  wire [TERMS-1:0][TERM_BITS-1:0] terms;
  wire [TERMS-1:0][SUM_BITS-1:0] extended;

  dn_mbs #(.WEIGHT_BITS(WEIGHT_BITS)) u_mbs (.x_i(x), .code_i(code), .terms_o(terms));

  for (genvar t = 0; t < TERMS; t++) begin : g_term
    assign negative[t] = terms[t][TERM_BITS-1];
    assign extended[t] = {{SUM_BITS - TERM_BITS{negative[t]}}, terms[t]} + negative[t];
  end

  always @* begin
    value = 0;
    for (int t = 0; t < TERMS; t++) value = value + (extended[t] << 2 * t);
  end

endmodule
