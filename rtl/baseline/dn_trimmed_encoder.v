// Recodes a two's-complement weight for dn_trimmed_element, in the code of dn_booth.vh.
//
// Booth's five digits are one more than radix 4 needs. Here only the top digit has all five, and
// the others are -1, 0, 1 or 2. A weight of odd width is doubled first, so that its lowest digit
// is just 0 or 2. Below the top, the code of -1 is `negative` alone.
//
// Combinational. WEIGHT_BITS is at least 3.
`default_nettype none
`include "dn_booth.vh"

module dn_trimmed_encoder #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [WEIGHT_BITS-1:0]                      weight_i,
    output reg  [`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code_o
);
  localparam DIGITS = `DN_BOOTH_DIGITS(WEIGHT_BITS);

  reg [2*DIGITS-1:0] bits;
  reg high, low, carry;
  integer d;

  always @* begin
    bits = {(2 * DIGITS) {1'b0}};
    bits[2*DIGITS-1-:WEIGHT_BITS] = weight_i;
    carry = 1'b0;

    for (d = 0; d < DIGITS; d = d + 1) begin
      {high, low} = bits[2*d+:2];
      if (d == DIGITS - 1) begin
        // The digit is -2 * high + low + carry.
        code_o[3*d+:3] = {high & ~(low & carry), low == carry && high != low, low ^ carry};
      end else begin
        // 2 * high + low + carry is 0 to 4. 3 and 4 become -1 and 0, and carry one on.
        code_o[3*d+:3] = {high & (low ^ carry), low == carry && high != low, ~high & (low ^ carry)};
        carry = high & (low | carry);
      end
    end
  end
endmodule

`default_nettype wire
