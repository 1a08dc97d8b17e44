// The element's tree, which counts NUM_P in place of extending signs, against the plain sum of its
// lanes' sign-extended terms. fv_mbs.sv shows that each lane's value is its product.
`default_nettype none
`include "dn_psi.vh"

module fv_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [`DN_ELEMENT_LANES-1:0][                           7:0] x,
    input  wire [`DN_ELEMENT_LANES-1:0][`DN_CODE_BITS(WEIGHT_BITS)-1:0] code,
    output reg  [                `DN_SUM_BITS(WEIGHT_BITS)-1:0] difference
);

  wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0] sum;
  wire [`DN_ELEMENT_LANES-1:0][`DN_SUM_BITS(WEIGHT_BITS)-1:0] values;
  wire [`DN_ELEMENT_LANES-1:0][`DN_TERMS(WEIGHT_BITS)-1:0] negative;

  dn_element #(.WEIGHT_BITS(WEIGHT_BITS)) dut (.x_i(x), .code_i(code), .sum_o(sum));

  for (genvar l = 0; l < `DN_ELEMENT_LANES; l++) begin : g_lane
    fv_lane #(WEIGHT_BITS) lane (x[l], code[l], values[l], negative[l]);
  end

  always @* begin
    difference = sum;
    for (int l = 0; l < `DN_ELEMENT_LANES; l++) difference = difference - values[l];
    equals_the_signed_sum : assert (difference == 0);
    num_p_is_zero : cover (negative == 0 && sum != 0);
    num_p_is_at_its_maximum : cover (&negative && sum != 0);
  end

endmodule
