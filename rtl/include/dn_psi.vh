// Every width that follows from the weight format. `wb` is WEIGHT_BITS: 8 or 5.
//
// A weight is a sum of DN_TERMS partial sub-integers (PSI), each 0 or a signed power of two.
// Term t shifts by 2t to 2t + DN_SHIFTS - 1. No smaller choice of shifts gives the same values:
//
//   wb  values  term 0  term 1  term 2
//    8   208     0..3    2..5    4..7
//    5    28     0..2    2..4
//
// A weight's code is four bits for each term, term 0 lowest: {negative, shift[2:0]}.
//
//   shift past 2t   term is 0    0     1     2     3
//   wb = 8             000      001   010   101   110
//   wb = 5             000      001   010   100
//
// The code of weight 0 is all zeros. Only the top term may be negative at its longest shift.
`ifndef DN_PSI_VH
`define DN_PSI_VH

`include "dn_geometry.vh"

`define DN_TERMS(wb) ((wb) == 8 ? 3 : 2)
`define DN_SHIFTS(wb) ((wb) == 8 ? 4 : 3)
`define DN_CODE_BITS(wb) (4 * `DN_TERMS(wb))

// A shifted input and its sign, without the 2t low zeros.
`define DN_TERM_BITS(wb) (8 + `DN_SHIFTS(wb))

// The lanes of an element that multiply two activations: lane 0 of each of so many rings of five.
`define DN_PRODUCT_LANES(wb) ((wb) == 8 ? 3 : 2)
`define DN_IN_PRODUCT(wb, lane) ((lane) % 5 == 0 && (lane) / 5 < `DN_PRODUCT_LANES(wb))

// An element's signed dot product.
`define DN_SUM_BITS(wb) (8 + (wb) + $clog2(`DN_ELEMENT_LANES))

`endif
