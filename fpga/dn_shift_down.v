// The shifter for FPGAs. Use it in place of rtl/feed/dn_shift_down.v: the ports and the results are
// the same, and `make formal` proves it.
//
// It takes two bits of the amount at a time. A choice among four fits two four-input LUTs if the
// first passes on either its chosen input or, when the second has to choose, the bit to choose by:
//
//   amount    0   1   2   3
//   first     a   b   0   1
//   second    a   b   c   d
//
// Two choices between two take as many LUTs, but the first of them is needed over more bits.
`default_nettype none

module dn_shift_down #(
    parameter IN_BITS  = 64,
    parameter OUT_BITS = 32,
    parameter UNIT     = 8,
    parameter STAGES   = 2
) (
    input  wire [ IN_BITS-1:0] data_i,
    input  wire [  STAGES-1:0] amount_i,
    output wire [OUT_BITS-1:0] data_o
);
  function [IN_BITS-1:0] among_four(input [IN_BITS-1:0] data, input [1:0] amount,
                                    input integer step);
    reg [IN_BITS-1:0] first;
    begin
      first = amount[1] ? {IN_BITS{amount[0]}} : amount[0] ? data >> step : data;
      among_four = amount[1] ? first & data >> 3 * step | ~first & data >> 2 * step : first;
    end
  endfunction

  function [OUT_BITS-1:0] shift_down(input [IN_BITS-1:0] data, input [STAGES-1:0] amount);
    integer stage;
    reg [IN_BITS-1:0] shifted;
    begin
      shifted = data;
      for (stage = STAGES - 2; stage >= 0; stage = stage - 2) begin
        shifted = among_four(shifted, amount[stage+:2], UNIT << stage);
      end
      if (STAGES % 2 == 1 && amount[0]) shifted = shifted >> UNIT;
      shift_down = shifted[OUT_BITS-1:0];
    end
  endfunction

  assign data_o = shift_down(data_i, amount_i);
endmodule

`default_nettype wire
