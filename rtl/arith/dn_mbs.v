// MBS, multiplication by barrel shift: one lane's input times each term of its weight.
//
// Term t of terms_o is +x, -x or 0, shifted as the code says (see dn_psi.vh). Its 2t low zeros
// are left out. It is in ones' complement: negating only inverts, and the MOA adds the missing
// ones all at once. Inversion commutes with the shift, and costs less after it.
//
// A term that is 0 blocks the input at its first gate, so an idle lane neither toggles nor
// passes on an unknown value.
//
// Combinational. WEIGHT_BITS is 8 or 5.
`default_nettype none
`include "dn_psi.vh"

module dn_mbs #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [7:0]                                                   x_i,
    input  wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0]                        code_i,
    output wire [`DN_TERMS(WEIGHT_BITS)*`DN_TERM_BITS(WEIGHT_BITS)-1:0] terms_o
);
  localparam TERM_BITS = `DN_TERM_BITS(WEIGHT_BITS);

  wire [TERM_BITS-1:0] x = {{(TERM_BITS - 8) {1'b0}}, x_i};

  genvar t;
  generate
    for (t = 0; t < `DN_TERMS(WEIGHT_BITS); t = t + 1) begin : g_term
      wire negative = code_i[4*t+3];
      wire [2:0] shift = code_i[4*t+:3];
      wire [TERM_BITS-1:0] near = x & {TERM_BITS{shift[0]}} | x << 1 & {TERM_BITS{shift[1]}};
      wire [TERM_BITS-1:0] shifted;

      if (`DN_SHIFTS(WEIGHT_BITS) == 4) begin : g_two_steps
        assign shifted = shift[2] ? near << 2 : near;
      end else begin : g_one_hot
        assign shifted = near | x << 2 & {TERM_BITS{shift[2]}};
      end

      assign terms_o[t*TERM_BITS+:TERM_BITS] = shifted ^ {TERM_BITS{negative}};
    end

    if (WEIGHT_BITS != 8 && WEIGHT_BITS != 5) begin : g_illegal
      dn_error_weight_bits_must_be_8_or_5 u_error ();
    end
  endgenerate
endmodule

`default_nettype wire
