// The adders from which every tree is built, at each width up to WIDEST. The algebraic proofs
// rest on these equations.
`default_nettype none

module fv_adders #(
    parameter WIDEST         = 8,
    parameter WIDEST_CHAINED = 8   // of one sum
) (
    input wire [          WIDEST-1:0] a, b, c,
    input wire [3*WIDEST_CHAINED-1:0] chain_a, chain_b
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

  // Each addition on a chain is exact, whatever the others hold.
  for (genvar width = 1; width < WIDEST_CHAINED; width++) begin : g_chained
    for (genvar count = 2; count <= 3; count++) begin : g_count
      wire [count*width-1:0] x = chain_a, y = chain_b;
      wire [count*(width+1)-1:0] sums;

      dn_chain_adder #(.WIDTH(width), .COUNT(count)) u_chain (.a_i(x), .b_i(y), .carry_i(c[count-1:0]), .sum_o(sums));

      for (genvar i = 0; i < count; i++) begin : g_addition
        // One bit wider than the adder, so that an overflow would show.
        wire signed [width+1:0] exact = $signed(x[i*width+:width]) + $signed(y[i*width+:width]) + $signed({1'b0, c[i]});
        always @* assert ($signed(sums[i*(width+1)+:width+1]) == exact);
      end
    end
  end

  always @* a_carry_crosses_the_widest : cover (g_width[WIDEST].total == 0 && b == 1);

endmodule
