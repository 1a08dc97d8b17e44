// Turns a two's-complement weight into the code that steers an MBS (see dn_psi.vh).
//
// A weight that is no PSI value becomes the nearest one; a tie goes to the value with more
// trailing zeros. Every weight uses the fewest terms it can, and avoids negative ones, so that
// the fewest bits toggle.
//
// Combinational. WEIGHT_BITS is 8 or 5.
`default_nettype none
`include "dn_psi.vh"

module dn_weight_decoder #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [WEIGHT_BITS-1:0]                weight_i,
    output wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_o
);
  localparam TERMS = `DN_TERMS(WEIGHT_BITS);
  localparam SHIFTS = `DN_SHIFTS(WEIGHT_BITS);

  // The non-adjacent form: digits -1, 0 and +1, of which no two neighbours are both non-zero.
  // With half = floor(w / 2), w = (w + half) - half, and the bits that the two share cancel.
  //
  //   w = 43    w + half = 1000000    half = 0010101    43 = 64 - 16 - 4 - 1
  wire [WEIGHT_BITS-1:0] half = {weight_i[WEIGHT_BITS-1], weight_i[WEIGHT_BITS-1:1]};
  wire [WEIGHT_BITS-1:0] nonzero = (weight_i + half) ^ half;

  // From the top term down, each takes the highest free digit in its reach. A digit left over
  // is the smallest of too many, and dropping it is the rounding: 43 becomes 44.
  wire [SHIFTS-1:0] taken[0:TERMS-1]  /* verilator split_var */;

  // A negative term flips a whole row of the MOA, so 8 - 2 is better as 4 + 2. A term that can
  // halve does so when the next one down is a quarter of it and negative: 44 becomes 32 + 8 + 4.
  wire [TERMS:0] halves  /* verilator split_var */;
  wire [TERMS-1:0] negative  /* verilator split_var */;

  assign halves[TERMS] = 1'b0;

  genvar t;
  generate
    for (t = 0; t < TERMS; t = t + 1) begin : g_term
      wire [SHIFTS-1:0] free, power;
      wire [2:0] shift;

      if (t == TERMS - 1) begin : g_top
        assign free = nonzero[2*t+:SHIFTS];
      end else begin : g_lower
        assign free = nonzero[2*t+:SHIFTS] & ~(taken[t+1] << 2);
      end

      // Digits are never neighbours, so a higher one is two or three places up.
      assign taken[t] = free & ~(free >> 2) & ~(free >> 3);

      assign negative[t] = |(taken[t] & half[2*t+:SHIFTS]) && !halves[t+1];
      assign power = taken[t] >> halves[t];

      if (t == 0) begin : g_last
        assign halves[t] = 1'b0;
      end else begin : g_upper
        assign halves[t] = !negative[t] && |((taken[t] & taken[t-1] & half[2*t-2+:SHIFTS]) >> 1);
      end

      if (SHIFTS == 4) begin : g_two_steps
        assign shift = {|power[3:2], power[3:2] | power[1:0]};
      end else begin : g_one_hot
        assign shift = power;
      end

      assign code_o[4*t+:4] = {negative[t], shift};
    end

    if (WEIGHT_BITS != 8 && WEIGHT_BITS != 5) begin : g_illegal
      dn_error_WEIGHT_BITS_must_be_8_or_5 u_error ();
    end
  endgenerate
endmodule

`default_nettype wire
