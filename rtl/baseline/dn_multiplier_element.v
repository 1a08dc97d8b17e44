// Baseline: plain `*` and `+`, left to the synthesiser. A weight is its own code.
//
// Combinational.
`default_nettype none
`include "dn_psi.vh"

module dn_multiplier_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire       [`DN_ELEMENT_LANES*8-1:0]           x_i,
    input  wire       [`DN_ELEMENT_LANES*WEIGHT_BITS-1:0] code_i,
    output reg signed [`DN_SUM_BITS(WEIGHT_BITS)-1:0]     sum_o
);
  localparam PRODUCT_BITS = 8 + WEIGHT_BITS;
  localparam GUARD_BITS = `DN_SUM_BITS(WEIGHT_BITS) - PRODUCT_BITS;

  reg signed [PRODUCT_BITS-1:0] product;
  integer l;

  always @* begin
    sum_o = 0;
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin
      product = $signed({1'b0, x_i[l*8+:8]}) * $signed(code_i[l*WEIGHT_BITS+:WEIGHT_BITS]);
      sum_o   = sum_o + {{GUARD_BITS{product[PRODUCT_BITS-1]}}, product};
    end
  end
endmodule

`default_nettype wire
