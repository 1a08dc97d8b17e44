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
// with `upper`, its high four.
//
// Include it in a module that has WEIGHT_BITS.
function [`DN_CODE_BITS(WEIGHT_BITS)-1:0] byte_code(input [7:0] value, input upper,
                                                    input integer weight);
  reg [7:0] b;
  reg [35:0] codes;
  begin
    b = WEIGHT_BITS == 5 && upper ? value >> 4 : value;
    codes = {
      {{4{b[7]}} & 4'b0110, {4{b[4]}} & 4'b0101, 4'b0000},
      {{4{b[6]}} & 4'b0101, {4{b[3]}} & 4'b0010, {4{b[1]}} & 4'b0010},
      {{4{b[5]}} & 4'b0010, {4{b[2]}} & 4'b0001, {4{b[0]}} & 4'b0001}
    };
    byte_code = codes[12*weight+:`DN_CODE_BITS(WEIGHT_BITS)];
  end
endfunction
