// Baseline, the paper's YodaNN column: weights of one bit, 0 for +1 and 1 for -1, on our MOA.
//
// Combinational.
`default_nettype none
`include "dn_psi.vh"

module dn_one_bit_element (
    input  wire        [`DN_ELEMENT_LANES*8-1:0] x_i,
    input  wire        [`DN_ELEMENT_LANES-1:0]   code_i,
    output wire signed [`DN_SUM_BITS(1)-1:0]     sum_o
);
  reg [`DN_ELEMENT_LANES*9-1:0] terms;
  integer l;

  always @* begin
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin
      terms[l*9+:9] = {1'b0, x_i[l*8+:8]} ^ {9{code_i[l]}};
    end
  end

  dn_moa #(
      .LANES    (`DN_ELEMENT_LANES),
      .TERMS    (1),
      .TERM_BITS(9),
      .SUM_BITS (`DN_SUM_BITS(1))
  ) u_moa (
      .clk_i    (1'b0),
      .enables_i(2'd0),
      .terms_i  (terms),
      .sum_o    (sum_o)
  );
endmodule

`default_nettype wire
