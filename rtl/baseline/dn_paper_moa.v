// Baseline: the MOA as the paper draws it, with all terms in one 3:2 tree.
//
// NUM_P is counted beside the tree, and joins it last.
//
// Combinational.
`default_nettype none

module dn_paper_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21
) (
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [SUM_BITS-1:0]              sum_o
);
  localparam COUNT_BITS = $clog2(LANES + 1);
  localparam SIGN = TERM_BITS - 1;

  reg [LANES*TERMS*SUM_BITS-1:0] rows;
  reg [LANES*TERMS-1:0] signs;
  wire [COUNT_BITS*TERMS-1:0] counts;
  wire [TERMS*SUM_BITS-1:0] corrections;
  wire [SUM_BITS-1:0] early_sum, early_carry, sum, carry;
  integer l, i;

  // Terms of equal weight stand together, so that the first stages stay narrow.
  always @* begin
    for (l = 0; l < LANES; l = l + 1) begin
      for (i = 0; i < TERMS; i = i + 1) begin
        signs[l*TERMS+i] = terms_i[(l*TERMS+i)*TERM_BITS+SIGN];
        rows[(i*LANES+l)*SUM_BITS+:SUM_BITS] =
            {{(SUM_BITS - SIGN) {1'b0}}, terms_i[(l*TERMS+i)*TERM_BITS+:SIGN]} << 2 * i;
      end
    end
  end

  dn_column_counter #(
      .COUNT(LANES),
      .WIDTH(TERMS)
  ) u_num_p (
      .rows_i  (signs),
      .counts_o(counts)
  );

  genvar t, k;
  generate
    for (t = 0; t < TERMS; t = t + 1) begin : g_term
      wire [SUM_BITS-1:0] num_p;

      for (k = 0; k < COUNT_BITS; k = k + 1) begin : g_count_bit
        assign num_p[k] = counts[k*TERMS+t];
      end

      assign num_p[SUM_BITS-1:COUNT_BITS] = {(SUM_BITS - COUNT_BITS) {1'b0}};
      assign corrections[t*SUM_BITS+:SUM_BITS] = (-num_p << SIGN | num_p) << 2 * t;
    end
  endgenerate

  dn_csa_tree #(
      .COUNT(LANES * TERMS),
      .WIDTH(SUM_BITS)
  ) u_terms (
      .operands_i(rows),
      .sum_o     (early_sum),
      .carry_o   (early_carry)
  );

  dn_csa_tree #(
      .COUNT(TERMS + 2),
      .WIDTH(SUM_BITS)
  ) u_corrections (
      .operands_i({early_sum, early_carry, corrections}),
      .sum_o     (sum),
      .carry_o   (carry)
  );

  dn_cla #(
      .WIDTH(SUM_BITS)
  ) u_cla (
      .a_i  (sum),
      .b_i  (carry),
      .sum_o(sum_o)
  );
endmodule

`default_nettype wire
