// Stands in for the decoder. Plain `*` takes a weight as it is, so the w bank is at its narrowest.
module dn_weight_decoder #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [WEIGHT_BITS-1:0] weight_i,
    output wire [WEIGHT_BITS-1:0] code_o
);
  assign code_o = weight_i;
endmodule
