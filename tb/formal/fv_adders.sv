// The two adders from which every tree is built, at each width up to WIDEST. The algebraic proofs
// rest on these equations.
`default_nettype none

module fv_adders #(
    parameter WIDEST = 8
) (
    input wire [WIDEST-1:0] a, b, c
);

  for (genvar width = 2; width <= WIDEST; width++) begin : g_width
    wire [width-1:0] x = a, y = b, z = c;
    wire [width-1:0] sum, carry, total, column_adds_up;

    dn_csa #(.WIDTH(width)) u_csa (.a_i(x), .b_i(y), .c_i(z), .sum_o(sum), .carry_o(carry));
    dn_cla #(.WIDTH(width)) u_cla (.a_i(x), .b_i(y), .sum_o(total));

    for (genvar i = 0; i < width; i++) begin : g_column
      assign column_adds_up[i] = {carry[i], sum[i]} == x[i] + y[i] + z[i];
    end

    always @* assert (&column_adds_up && total == x + y);
  end

  always @* a_carry_crosses_the_widest : cover (g_width[WIDEST].total == 0 && b == 1);

endmodule
