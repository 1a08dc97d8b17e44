// Baseline: the sum that dn_moa makes, by a binary tree of two-input adders.
//
// Terms of equal weight are added first, so that the adders stay narrow. The ones that ones'
// complement lacks ride in as carries. There is one adder fewer than lanes, so lane 0's ones
// make an operand of their own.
//
// Combinational.
`default_nettype none

module dn_binary_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21
) (
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [SUM_BITS-1:0]              sum_o
);
  wire [TERMS*SUM_BITS-1:0] sums;
  wire [2*TERMS-1:0] first_ones;

  genvar t, l;
  generate
    for (t = 0; t < TERMS; t = t + 1) begin : g_term
      wire [LANES*TERM_BITS-1:0] operands;
      wire [LANES-1:0] signs;
      wire [SUM_BITS-1:0] sum;

      for (l = 0; l < LANES; l = l + 1) begin : g_lane
        assign operands[l*TERM_BITS+:TERM_BITS] = terms_i[(l*TERMS+t)*TERM_BITS+:TERM_BITS];
        assign signs[l] = terms_i[(l*TERMS+t+1)*TERM_BITS-1];
      end

      dn_adder_tree #(
          .COUNT   (LANES),
          .WIDTH   (TERM_BITS),
          .SUM_BITS(SUM_BITS)
      ) u_lanes (
          .operands_i(operands),
          .ones_i    (signs[LANES-1:1]),
          .sum_o     (sum)
      );

      assign sums[t*SUM_BITS+:SUM_BITS] = sum << 2 * t;
      assign first_ones[2*t+:2] = {1'b0, signs[0]};
    end
  endgenerate

  dn_adder_tree #(
      .COUNT   (TERMS + 1),
      .WIDTH   (SUM_BITS),
      .SUM_BITS(SUM_BITS)
  ) u_terms (
      .operands_i({{(SUM_BITS - 2 * TERMS) {1'b0}}, first_ones, sums}),
      .ones_i    ({TERMS{1'b0}}),
      .sum_o     (sum_o)
  );
endmodule

`default_nettype wire
