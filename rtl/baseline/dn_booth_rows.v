// Booth's partial products for every lane: 0, x or 2x for each digit, in ones' complement.
//
// It is to the Booth baselines what dn_mbs is to the element. It too inverts last, which costs
// a little area and saves far more power. A digit that is 0 keeps its row still.
//
// Combinational.
`default_nettype none
`include "dn_booth.vh"

module dn_booth_rows #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [`DN_ELEMENT_LANES*8-1:0]                                                x_i,
    input  wire [`DN_ELEMENT_LANES*`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0]                 code_i,
    output reg  [`DN_ELEMENT_LANES*`DN_BOOTH_DIGITS(WEIGHT_BITS)*`DN_BOOTH_ROW_BITS-1:0] rows_o
);
  localparam DIGITS = `DN_BOOTH_DIGITS(WEIGHT_BITS);
  localparam ROW_BITS = `DN_BOOTH_ROW_BITS;

  reg [ROW_BITS-1:0] x, row;
  reg negative, two, one;
  integer l, d;

  always @* begin
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin
      x = {2'b00, x_i[l*8+:8]};

      for (d = 0; d < DIGITS; d = d + 1) begin
        {negative, two, one} = code_i[3*(l*DIGITS+d)+:3];
        row = x & {ROW_BITS{one}};
        // The top digit of an odd width is never 2. Synthesis cannot know that from its code.
        if (2 * d + 1 != WEIGHT_BITS) row = row | x << 1 & {ROW_BITS{two}};
        rows_o[(l*DIGITS+d)*ROW_BITS+:ROW_BITS] = row ^ {ROW_BITS{negative}};
      end
    end
  end
endmodule

`default_nettype wire
