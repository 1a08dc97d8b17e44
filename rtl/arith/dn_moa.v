// MOA(PSUM), the multi-operand adder: the sum of every term of every lane, modulo 2^SUM_BITS.
//
// Each of the LANES lanes gives TERMS ones'-complement numbers of TERM_BITS bits, and term t
// weighs 4^t. A 3:2 tree counts the ones in each column, a second adds the shifted counts, and a
// carry-lookahead adder ends the sum.
//
// No term is sign-extended. The extension bits of a negative term are worth -2^(TERM_BITS-1), and
// it lacks the 1 that makes a two's complement. So it is enough to know NUM_P, how many terms are
// negative, which is just the count of the sign column. With three terms of five bits:
//
//     +5    0 0101
//     -3    1 1100        without their signs   5 + 12 + 15 = 32
//     -0    1 1111        NUM_P = 2             32 - (2 << 4) + 2 = 2
//
// Combinational, unless DEEP: then sum_o follows by two clocks, and enables_i has a bit for the
// register that ends each. NUM_P must fit below a term's sign, and the top term's inside the sum.
`default_nettype none

module dn_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21,
    parameter DEEP      = 0
) (
    input  wire                             clk_i,
    input  wire [1:0]                       enables_i,
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [SUM_BITS-1:0]              sum_o
);
  localparam LANE_BITS = TERMS * TERM_BITS;
  localparam COUNT_BITS = $clog2(LANES + 1);
  localparam SIGN = TERM_BITS - 1;
  localparam ROWS = (COUNT_BITS + 1) * TERMS;

  wire [COUNT_BITS*LANE_BITS-1:0] counts_d, counts;
  wire [ROWS*SUM_BITS-1:0] rows;
  wire [SUM_BITS-1:0] sum_d, carry_d, sum, carry;

  dn_column_counter #(
      .COUNT(LANES),
      .WIDTH(LANE_BITS)
  ) u_counter (
      .rows_i  (terms_i),
      .counts_o(counts_d)
  );

  // Rows stand in the order in which they settle: the low bits of the counts first, NUM_P last.
  genvar t, k;
  generate
    for (t = 0; t < TERMS; t = t + 1) begin : g_term
      wire [COUNT_BITS-1:0] num_p;
      wire [SUM_BITS-1:0] wide_num_p = {{(SUM_BITS - COUNT_BITS) {1'b0}}, num_p};

      for (k = 0; k < COUNT_BITS; k = k + 1) begin : g_count_bit
        wire [SIGN-1:0] columns;

        assign {num_p[k], columns} = counts[k*LANE_BITS+t*TERM_BITS+:TERM_BITS];
        assign rows[(k*TERMS+t)*SUM_BITS+:SUM_BITS] =
            {{(SUM_BITS - SIGN) {1'b0}}, columns} << 2 * t + k;
      end

      assign rows[(COUNT_BITS*TERMS+t)*SUM_BITS+:SUM_BITS] =
          (-wide_num_p << SIGN | wide_num_p) << 2 * t;
    end

    if (DEEP == 0) begin : g_wires
      wire unused_clock = &{clk_i, enables_i};
      assign counts = counts_d;
      assign sum = sum_d;
      assign carry = carry_d;
    end else begin : g_registers
      reg [COUNT_BITS*LANE_BITS-1:0] counts_q;
      reg [SUM_BITS-1:0] sum_q, carry_q;
      always @(posedge clk_i) begin
        if (enables_i[0]) counts_q <= counts_d;
        if (enables_i[1]) {sum_q, carry_q} <= {sum_d, carry_d};
      end
      assign {counts, sum, carry} = {counts_q, sum_q, carry_q};
    end

    if (COUNT_BITS > SIGN || TERM_BITS + 2 * (TERMS - 1) > SUM_BITS) begin : g_illegal
      dn_error_TERM_BITS_must_suit_LANES_and_SUM_BITS u_error ();
    end
  endgenerate

  dn_csa_tree #(
      .COUNT(ROWS),
      .WIDTH(SUM_BITS)
  ) u_tree (
      .operands_i(rows),
      .sum_o     (sum_d),
      .carry_o   (carry_d)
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
