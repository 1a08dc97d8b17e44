// MBS, multiplication by barrel shift: each lane's input times each term of its weight.
//
// Term t of a lane is +x, -x or 0, shifted as the code says (see dn_psi.vh). Its 2t low zeros
// are left out. It is in ones' complement: negating only inverts, and the MOA adds the missing
// ones all at once. Inversion commutes with the shift, and toggles less after it.
//
// A term that is 0 blocks the input at its first gate, so an idle lane neither toggles nor
// passes on an unknown value.
//
// Combinational. WEIGHT_BITS is 8 or 5.
`default_nettype none
`include "dn_psi.vh"

module dn_mbs #(
    parameter WEIGHT_BITS = 8,
    parameter LANES       = 1
) (
    input  wire [LANES*8-1:0]                                                 x_i,
    input  wire [LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0]                        code_i,
    output reg  [LANES*`DN_TERMS(WEIGHT_BITS)*`DN_TERM_BITS(WEIGHT_BITS)-1:0] terms_o
);
  localparam TERMS = `DN_TERMS(WEIGHT_BITS);
  localparam TERM_BITS = `DN_TERM_BITS(WEIGHT_BITS);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam LANE_BITS = TERMS * TERM_BITS;

  reg [TERM_BITS-1:0] x, term;
  reg [CODE_BITS-1:0] code;
  reg [LANE_BITS-1:0] lane;
  integer l, t;

  // A loop in place of 25 instances gives terms_o one driver, which keeps Icarus fast.
  always @* begin
    for (l = 0; l < LANES; l = l + 1) begin
      x    = {{(TERM_BITS - 8) {1'b0}}, x_i[l*8+:8]};
      code = code_i[l*CODE_BITS+:CODE_BITS];

      for (t = 0; t < TERMS; t = t + 1) begin
        // Three shifts are cheapest as a one-hot choice, four as two steps.
        term = x & {TERM_BITS{code[4*t]}} | x << 1 & {TERM_BITS{code[4*t+1]}};
        if (`DN_SHIFTS(WEIGHT_BITS) == 3) term = term | x << 2 & {TERM_BITS{code[4*t+2]}};
        else term = term << {code[4*t+2], 1'b0};
        lane[t*TERM_BITS+:TERM_BITS] = term ^ {TERM_BITS{code[4*t+3]}};
        // Only the longest shift reaches this bit, and below the top term it is never negated.
        if (t < TERMS - 1) lane[(t+1)*TERM_BITS-2] = term[TERM_BITS-2] | code[4*t+3];
      end

      terms_o[l*LANE_BITS+:LANE_BITS] = lane;
    end
  end

  generate
    if (WEIGHT_BITS != 8 && WEIGHT_BITS != 5) begin : g_illegal
      dn_error_WEIGHT_BITS_must_be_8_or_5 u_error ();
    end
  endgenerate
endmodule

`default_nettype wire
