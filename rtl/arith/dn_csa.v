// A row of full adders, the 3:2 step of every tree: a + b + c = sum + 2 * carry.
//
// Combinational. c_i passes through one gate less than the others: give it the latest operand.
`default_nettype none

module dn_csa #(
    parameter WIDTH = 8
) (
    input  wire [WIDTH-1:0] a_i,
    input  wire [WIDTH-1:0] b_i,
    input  wire [WIDTH-1:0] c_i,
    output wire [WIDTH-1:0] sum_o,
    output wire [WIDTH-1:0] carry_o
);
  wire [WIDTH-1:0] differ = a_i ^ b_i;

  assign sum_o   = differ ^ c_i;
  assign carry_o = a_i & b_i | differ & c_i;
endmodule

`default_nettype wire
