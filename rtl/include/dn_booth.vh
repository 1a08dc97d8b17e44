// Widths of the Booth baselines. `wb` is WEIGHT_BITS.
//
// A weight is DN_BOOTH_DIGITS radix-4 digits from -2 to 2. Its code is three bits for each digit,
// digit 0 lowest: {negative, two, one}. A digit that is 0 has a code of all zeros.
`ifndef DN_BOOTH_VH
`define DN_BOOTH_VH

`include "dn_psi.vh"

`define DN_BOOTH_DIGITS(wb) (((wb) + 1) / 2)
`define DN_BOOTH_CODE_BITS(wb) (3 * `DN_BOOTH_DIGITS(wb))

// Twice an input, and a sign.
`define DN_BOOTH_ROW_BITS 10

`endif
