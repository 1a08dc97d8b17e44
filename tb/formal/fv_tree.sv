// A carry-save tree and its final adder, as MOA(CHSUM) uses them, against the plain sum.
`default_nettype none

module fv_tree #(
    parameter COUNT = 8,
    parameter WIDTH = 24
) (
    input  wire [COUNT-1:0][WIDTH-1:0] operands,
    output reg  [WIDTH-1:0]            difference
);

  wire [WIDTH-1:0] sum, carry, total;

  dn_csa_tree #(.COUNT(COUNT), .WIDTH(WIDTH)) u_tree (.operands_i(operands), .sum_o(sum), .carry_o(carry));
  assign total = sum + carry;

  always @* begin
    difference = total;
    for (int i = 0; i < COUNT; i++) difference = difference - operands[i];
    equals_the_sum : assert (difference == 0);
    every_operand_is_minus_one : cover (&operands && $signed(total) == -COUNT);
  end

endmodule
