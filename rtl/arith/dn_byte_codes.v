// Turns an unsigned byte into the codes (see dn_psi.vh) of a few weights that add up to it. Lanes
// that have these weights and the same input then multiply that input by the byte.
//
// Each bit is a term of its own, so nothing is decoded and no term is negative:
//
//             term 0  term 1  term 2
//   weight 0   bit 0   bit 2   bit 5
//   weight 1   bit 1   bit 3   bit 6
//   weight 2           bit 4   bit 7
//
// 5-bit weights have only the first two rows and columns. They make the byte's low four bits or,
// with upper_i, its high four.
//
// Combinational. WEIGHT_BITS is 8 or 5.
`default_nettype none
`include "dn_psi.vh"

module dn_byte_codes #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [                                                          7:0] byte_i,
    input  wire                                                                 upper_i,
    output wire [`DN_PRODUCT_LANES(WEIGHT_BITS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o
);
  // A term that is there or not, by how far past its least it shifts
  localparam [3:0] BY_0 = 4'b0001, BY_1 = 4'b0010, BY_2 = 4'b0101, BY_3 = 4'b0110;
  function [3:0] term(input present, input [3:0] code);
    term = {4{present}} & code;
  endfunction

  generate
    if (WEIGHT_BITS == 8) begin : g_byte
      wire unused_upper = upper_i;
      assign codes_o = {
        {term(byte_i[7], BY_3), term(byte_i[4], BY_2), 4'd0},
        {term(byte_i[6], BY_2), term(byte_i[3], BY_1), term(byte_i[1], BY_1)},
        {term(byte_i[5], BY_1), term(byte_i[2], BY_0), term(byte_i[0], BY_0)}
      };
    end else begin : g_nibble
      wire [3:0] nibble = upper_i ? byte_i[7:4] : byte_i[3:0];
      assign codes_o = {
        {term(nibble[3], BY_1), term(nibble[1], BY_1)},
        {term(nibble[2], BY_0), term(nibble[0], BY_0)}
      };
    end
  endgenerate
endmodule

`default_nettype wire
