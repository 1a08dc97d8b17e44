// The low OUT_BITS of data_i >> (amount_i * UNIT). Combinational.
//
// The longest shift comes first, so that each stage is narrower than the one before.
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
  function [OUT_BITS-1:0] shift_down(input [IN_BITS-1:0] data, input [STAGES-1:0] amount);
    integer stage;
    reg [IN_BITS-1:0] shifted;
    begin
      shifted = data;
      for (stage = STAGES - 1; stage >= 0; stage = stage - 1) begin
        if (amount[stage]) shifted = shifted >> (UNIT << stage);
      end
      shift_down = shifted[OUT_BITS-1:0];
    end
  endfunction

  assign data_o = shift_down(data_i, amount_i);
endmodule

`default_nettype wire
