// Stands in for the element: plain `*`.
`include "dn_psi.vh"

module dn_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [`DN_ELEMENT_LANES*8-1:0]           x_i,
    input  wire [`DN_ELEMENT_LANES*WEIGHT_BITS-1:0] code_i,
    output wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0]     sum_o
);
  dn_multiplier_element #(.WEIGHT_BITS(WEIGHT_BITS)) u_element (x_i, code_i, sum_o);
endmodule
