// A shifter against the shift that it stands for.
`default_nettype none

module fv_shift #(
    parameter IN_BITS  = 34,
    parameter OUT_BITS = 8,
    parameter UNIT     = 1,
    parameter STAGES   = 5
) (
    input wire [IN_BITS-1:0] data,
    input wire [ STAGES-1:0] amount
);

  wire [OUT_BITS-1:0] shifted;
  wire [OUT_BITS-1:0] expected = data >> amount * UNIT;

  dn_shift_down #(IN_BITS, OUT_BITS, UNIT, STAGES) dut (.data_i(data), .amount_i(amount), .data_o(shifted));

  always @* begin
    shifts_by_whole_units : assert (shifted == expected);
    the_longest_shift : cover (&amount && shifted != 0);
  end

endmodule
