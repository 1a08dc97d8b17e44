// Stands in for rtl/arith/dn_csa.v: the row of full adders that Yosys itself uses for `*` and `+`.
module dn_csa #(
    parameter WIDTH = 1
) (
    input  wire [WIDTH-1:0] a_i, b_i, c_i,
    output wire [WIDTH-1:0] sum_o, carry_o
);
  \$fa #(.WIDTH(WIDTH)) u_row (.A(a_i), .B(b_i), .C(c_i), .Y(sum_o), .X(carry_o));
endmodule
