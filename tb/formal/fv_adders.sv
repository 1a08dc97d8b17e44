// The adders from which every tree is built, at each width up to WIDEST. The algebraic proofs
// rest on these equations.
`default_nettype none

module fv_adders #(
    parameter WIDEST = 8
) (
    input wire [WIDEST-1:0] a, b, c
);

  for (genvar width = 2; width <= WIDEST; width++) begin : g_width
    wire [width-1:0] x = a, y = b, z = c;
    wire [width-1:0] sum, carry, total, chained, column_adds_up;
    wire signed [width-2:0] narrow_x = a, narrow_y = b;

    dn_csa #(.WIDTH(width)) u_csa (.a_i(x), .b_i(y), .c_i(z), .sum_o(sum), .carry_o(carry));
    dn_cla #(.WIDTH(width)) u_cla (.a_i(x), .b_i(y), .sum_o(total));
    dn_chain_adder #(.WIDTH(width - 1)) u_chain (.a_i(narrow_x), .b_i(narrow_y), .carry_i(c[0]), .sum_o(chained));

    for (genvar i = 0; i < width; i++) begin : g_column
      assign column_adds_up[i] = {carry[i], sum[i]} == x[i] + y[i] + z[i];
    end

    always @* assert (&column_adds_up && total == x + y);
    // One bit wider than the adder, so that an overflow would show.
    wire signed [width:0] exact = narrow_x + narrow_y + $signed({1'b0, c[0]});
    always @* assert ($signed(chained) == exact);
  end

  always @* a_carry_crosses_the_widest : cover (g_width[WIDEST].total == 0 && b == 1);

endmodule
