// Baseline: dn_moa with ordinary sign extension in place of the shortcut. It has the same trees.
//
// NUM_P is left with its other job, the ones that ones' complement lacks.
//
// Combinational.
`default_nettype none

module dn_extended_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21
) (
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [SUM_BITS-1:0]              sum_o
);
  localparam COUNT_BITS = $clog2(LANES + 1);
  localparam ROWS = (COUNT_BITS + 1) * TERMS;

  reg [LANES*TERMS*SUM_BITS-1:0] extended;
  reg [ROWS*SUM_BITS-1:0] rows;
  wire [COUNT_BITS*TERMS*SUM_BITS-1:0] counts;
  wire [SUM_BITS-1:0] sum, carry;
  integer i, t, k;

  always @* begin
    for (i = 0; i < LANES * TERMS; i = i + 1) begin
      extended[i*SUM_BITS+:SUM_BITS] = {
        {(SUM_BITS - TERM_BITS) {terms_i[(i+1)*TERM_BITS-1]}}, terms_i[i*TERM_BITS+:TERM_BITS]
      };
    end
  end

  dn_column_counter #(
      .COUNT(LANES),
      .WIDTH(TERMS * SUM_BITS)
  ) u_counter (
      .rows_i  (extended),
      .counts_o(counts)
  );

  always @* begin
    rows = {(ROWS * SUM_BITS) {1'b0}};
    for (t = 0; t < TERMS; t = t + 1) begin
      for (k = 0; k < COUNT_BITS; k = k + 1) begin
        rows[(k*TERMS+t)*SUM_BITS+:SUM_BITS] = counts[(k*TERMS+t)*SUM_BITS+:SUM_BITS] << 2 * t + k;
        rows[(COUNT_BITS*TERMS+t)*SUM_BITS+2*t+k] = counts[(k*TERMS+t+1)*SUM_BITS-1];
      end
    end
  end

  dn_csa_tree #(
      .COUNT(ROWS),
      .WIDTH(SUM_BITS)
  ) u_tree (
      .operands_i(rows),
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
