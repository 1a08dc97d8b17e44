// A 3:2 carry-save tree: sum_o + carry_o is the sum of COUNT operands, modulo 2^WIDTH.
//
// The operands wait in a queue. Each row of adders takes three from its head and puts two at its
// tail, so the tree is as shallow as a Wallace tree, and the last operands pass the fewest adders.
// Put late signals last.
//
// Combinational. COUNT and WIDTH are at least 2.
`default_nettype none

module dn_csa_tree #(
    parameter COUNT = 3,
    parameter WIDTH = 8
) (
    input  wire [COUNT*WIDTH-1:0] operands_i,
    output wire [WIDTH-1:0]       sum_o,
    output wire [WIDTH-1:0]       carry_o
);
  localparam ADDERS = COUNT - 2;

  wire [WIDTH-1:0] queue[0:3*ADDERS+1]  /* verilator split_var */;

  genvar i;
  generate
    for (i = 0; i < COUNT; i = i + 1) begin : g_operand
      assign queue[i] = operands_i[i*WIDTH+:WIDTH];
    end

    for (i = 0; i < ADDERS; i = i + 1) begin : g_adder
      wire [WIDTH-1:0] sum, carry;

      dn_csa #(
          .WIDTH(WIDTH)
      ) u_csa (
          .a_i    (queue[3*i]),
          .b_i    (queue[3*i+1]),
          .c_i    (queue[3*i+2]),
          .sum_o  (sum),
          .carry_o(carry)
      );

      // A carry settles before its sum does.
      assign queue[COUNT+2*i]   = carry << 1;
      assign queue[COUNT+2*i+1] = sum;
    end

    if (COUNT < 2 || WIDTH < 2) begin : g_illegal
      dn_error_COUNT_and_WIDTH_must_be_at_least_2 u_error ();
    end
  endgenerate

  assign carry_o = queue[3*ADDERS];
  assign sum_o   = queue[3*ADDERS+1];
endmodule

`default_nettype wire
