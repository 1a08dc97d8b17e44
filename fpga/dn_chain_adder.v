// sum_o = a_i + b_i + carry_i, of signed numbers, exactly. Left for the FPGA's carry chain to build.
//
// Combinational. WIDTH is at least 1.
`default_nettype none

module dn_chain_adder #(
    parameter WIDTH = 8
) (
    input  wire [WIDTH-1:0] a_i,
    input  wire [WIDTH-1:0] b_i,
    input  wire             carry_i,
    output wire [  WIDTH:0] sum_o
);
  assign sum_o = {a_i[WIDTH-1], a_i} + {b_i[WIDTH-1], b_i} + {{WIDTH{1'b0}}, carry_i};
endmodule

`default_nettype wire
