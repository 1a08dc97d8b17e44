// Stands in for the decoder. The lowest digit of a 5-bit weight is 0 or 2, so one bit stores it.
`include "dn_booth.vh"

module dn_weight_decoder #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [WEIGHT_BITS-1:0]                weight_i,
    output wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_o
);
  wire [`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code;
  dn_trimmed_encoder #(.WEIGHT_BITS(WEIGHT_BITS)) u_encoder (weight_i, code);
  assign code_o = WEIGHT_BITS == 5 ? {code[8:3], code[1]} : code;
endmodule
