// Lanes whose weights byte_code has made of b, and whose input is a, add up to a times b, for
// every pair of bytes. fv_factors.sv shows that the buses give an element's lanes just these, and 0
// to the others, and fv_element.sv that the element adds them.
`default_nettype none
`include "dn_psi.vh"

module fv_product #(
    parameter WEIGHT_BITS = 8
) (
    input wire [                           7:0] a, b,
    input wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0] old_code
);

  localparam LANES = `DN_PRODUCT_LANES(WEIGHT_BITS);
  localparam PASSES = WEIGHT_BITS == 8 ? 1 : 2;
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  `include "dn_byte_codes.vh"

  wire [PASSES-1:0][LANES-1:0][SUM_BITS-1:0] values;
  for (genvar p = 0; p < PASSES; p++) begin : g_pass
    for (genvar l = 0; l < LANES; l++) begin : g_lane
      fv_lane #(WEIGHT_BITS) lane (a, byte_code(b, p == 1, l), values[p][l], );
    end
  end

  wire [SUM_BITS-1:0] other;
  wire [`DN_TERMS(WEIGHT_BITS)-1:0] negative;
  fv_lane #(WEIGHT_BITS) other_lane (8'd0, old_code, other, negative);

  wire [15:0] product = a * b;

  reg [SUM_BITS-1:0] sum;
  always @* begin
    sum = 0;
    for (int p = 0; p < PASSES; p++) begin
      for (int l = 0; l < LANES; l++) sum = sum + (values[p][l] << 4 * p);
    end
    the_product_is_exact : assert (sum == product);
    other_lanes_add_nothing : assert (other == 0);
    the_largest_product : cover (sum == 255 * 255 && &negative);
  end

endmodule
