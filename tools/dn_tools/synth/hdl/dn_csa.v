// Stands in for rtl/arith/dn_csa.v where a tree is built as drawn: each adder is mapped by itself,
// so that no two can merge.
module dn_csa #(
    parameter WIDTH = 1
) (
    input  wire [WIDTH-1:0] a_i, b_i, c_i,
    output wire [WIDTH-1:0] sum_o, carry_o
);
  dn_full_adder u_adder[WIDTH-1:0] (a_i, b_i, c_i, sum_o, carry_o);
endmodule

(* keep_hierarchy *)
module dn_full_adder (
    input  wire a_i, b_i, c_i,
    output wire sum_o, carry_o
);
  assign sum_o   = a_i ^ b_i ^ c_i;
  assign carry_o = a_i & b_i | (a_i ^ b_i) & c_i;
endmodule
