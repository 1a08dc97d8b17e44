// Radix-4 Booth recoding of a two's-complement weight (see dn_booth.vh).
//
// It stands where dn_weight_decoder does, off the path that switches every clock. The bits 111
// give +0, not -0, so that a zero digit keeps its row still.
//
// Combinational. WEIGHT_BITS is at least 2.
`default_nettype none
`include "dn_booth.vh"

module dn_booth_encoder #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [WEIGHT_BITS-1:0]                      weight_i,
    output wire [`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code_o
);
  wire [WEIGHT_BITS:0] bits = {weight_i, 1'b0};

  genvar d;
  generate
    for (d = 0; d < `DN_BOOTH_DIGITS(WEIGHT_BITS); d = d + 1) begin : g_digit
      // The digit is -2 * high + middle + low. Past the weight's top, its sign repeats.
      wire high = bits[2*d+1==WEIGHT_BITS ? 2*d+1 : 2*d+2];
      wire middle = bits[2*d+1];
      wire low = bits[2*d];

      assign code_o[3*d+:3] = {
        high & ~(middle & low), middle == low && high != middle, middle ^ low
      };
    end
  endgenerate
endmodule

`default_nettype wire
