// MOA(PSUM) for FPGAs. Use it, with dn_chain_adder.v, in place of rtl/arith/dn_moa.v: the ports and
// the results are the same, and `make formal` proves both.
//
// A full adder in a 3:2 tree takes two four-input LUTs, and in a carry chain only one. So each
// term position has a binary tree of adders, and the same node of all the trees shares a chain. The
// 1 that a negative term lacks, being in ones' complement, goes in as the carry of some adder, and
// no NUM_P is needed.
//
// With DEEP, the first register is three adders below the roots, and the second holds the roots.
// A tree's sum, shifted to its place, must fit in SUM_BITS. DEEP needs at least 9 lanes.
`default_nettype none

module dn_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21,
    parameter DEEP      = 0
) (
    input  wire                             clk_i,
    input  wire [                      1:0] enables_i,
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [             SUM_BITS-1:0] sum_o
);
  // A tree is a heap: node n adds nodes 2n + 1 and 2n + 2, and the last LANES nodes are the terms.
  localparam ADDERS = LANES - 1;
  localparam LATE_ADDERS = 7;  // those after the first register

  function integer node_bits(input integer node);
    integer n;
    begin
      node_bits = TERM_BITS;
      for (n = node; n < ADDERS; n = 2 * n + 1) node_bits = node_bits + 1;
    end
  endfunction

  // Node n of the tree for term t is at n * TERMS + t, and so is lane n's term.
  wire [SUM_BITS-1:0] node[0:(2*ADDERS+1)*TERMS-1]  /* verilator split_var */;
  wire [LANES*TERMS-1:0] signs;
  wire [LANES*TERMS-1:0] negative;  // the signs, each in the clock of the adder that takes it

  // total[t] is the sum of the trees from t up, each shifted to its place.
  wire [SUM_BITS-1:0] total[0:TERMS-1]  /* verilator split_var */;
  assign sum_o = total[0];

  genvar t, n;
  generate
    for (n = 0; n <= 2 * ADDERS; n = n + 1) begin : g_node
      localparam BITS = node_bits(n);
      wire [TERMS*BITS-1:0] values, passed;

      if (n < ADDERS) begin : g_adder
        wire [TERMS*(BITS-1)-1:0] a, b;

        for (t = 0; t < TERMS; t = t + 1) begin : g_term
          assign a[t*(BITS-1)+:BITS-1] = node[(2*n+1)*TERMS+t][BITS-2:0];
          assign b[t*(BITS-1)+:BITS-1] = node[(2*n+2)*TERMS+t][BITS-2:0];
        end

        dn_chain_adder #(
            .WIDTH(BITS - 1),
            .COUNT(TERMS)
        ) u_adder (
            .a_i    (a),
            .b_i    (b),
            .carry_i(negative[n*TERMS+:TERMS]),
            .sum_o  (values)
        );
      end else begin : g_leaf
        assign values = terms_i[(n-ADDERS)*TERMS*BITS+:TERMS*BITS];

        for (t = 0; t < TERMS; t = t + 1) begin : g_term
          assign signs[(n-ADDERS)*TERMS+t] = values[(t+1)*BITS-1];
        end
      end

      if (DEEP != 0 && (n == 0 || n >= LATE_ADDERS && n <= 2 * LATE_ADDERS)) begin : g_register
        reg [TERMS*BITS-1:0] values_q;
        always @(posedge clk_i) if (enables_i[n==0]) values_q <= values;
        assign passed = values_q;
      end else begin : g_wires
        assign passed = values;
      end

      for (t = 0; t < TERMS; t = t + 1) begin : g_extend
        assign node[n*TERMS+t] = {{SUM_BITS - BITS{passed[(t+1)*BITS-1]}}, passed[t*BITS+:BITS]};
      end
    end

    if (DEEP == 0) begin : g_wires
      wire unused_clock = &{clk_i, enables_i};
      assign negative = signs;
    end else begin : g_registers
      localparam LATE = LATE_ADDERS * TERMS;
      reg [LATE-1:0] late_q;
      reg [TERMS-1:0] last_q, last_again_q;
      always @(posedge clk_i) begin
        if (enables_i[0]) {last_q, late_q} <= {signs[ADDERS*TERMS+:TERMS], signs[LATE-1:0]};
        if (enables_i[1]) last_again_q <= last_q;
      end
      assign negative = {last_again_q, signs[ADDERS*TERMS-1:LATE], late_q};
    end

    // A tree has one adder fewer than it has terms, so each has a last carry. Term 0 takes its own
    // while the other trees are joined from the top down, each with the carry of the one above.
    for (t = 0; t < TERMS; t = t + 1) begin : g_total
      localparam BITS = SUM_BITS - 2 * t;
      wire [BITS-1:0] own, joined;

      if (t == 0) begin : g_lowest
        assign own = node[0] + {{BITS - 1{1'b0}}, negative[ADDERS*TERMS]};
        assign total[0] = joined;
      end else begin : g_higher
        assign own = node[t][BITS-1:0];
        assign total[t] = {joined, {2 * t{1'b0}}};
      end

      if (t == TERMS - 1) begin : g_highest
        assign joined = own;
      end else begin : g_lower
        wire [BITS-3:0] upper = own[BITS-1:2] + total[t+1][SUM_BITS-1:2*t+2] +
            {{BITS - 3{1'b0}}, negative[ADDERS*TERMS+t+1]};
        assign joined = {upper, own[1:0]};
      end
    end
  endgenerate
endmodule

`default_nettype wire
