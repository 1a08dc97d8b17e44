// MOA(PSUM) for FPGAs. Use it, with dn_chain_adder.v, in place of rtl/arith/dn_moa.v: the ports and
// the results are the same, and `make formal` proves both.
//
// A full adder in a 3:2 tree takes two four-input LUTs, and in a carry chain only one. So each
// term position has a binary tree of adders, and the same node of all the trees shares a chain. The
// 1 that a negative term lacks, being in ones' complement, goes in as the carry of some adder, and
// no NUM_P is needed.
//
// Combinational. A tree's sum, shifted to its place, must fit in SUM_BITS.
`default_nettype none

module dn_moa #(
    parameter LANES     = 25,
    parameter TERMS     = 3,
    parameter TERM_BITS = 12,
    parameter SUM_BITS  = 21
) (
    input  wire [LANES*TERMS*TERM_BITS-1:0] terms_i,
    output wire [             SUM_BITS-1:0] sum_o
);
  // A tree is a heap: node n adds nodes 2n + 1 and 2n + 2, and the last LANES nodes are the terms.
  localparam ADDERS = LANES - 1;

  function integer node_bits(input integer node);
    integer n;
    begin
      node_bits = TERM_BITS;
      for (n = node; n < ADDERS; n = 2 * n + 1) node_bits = node_bits + 1;
    end
  endfunction

  // Node n of the tree for term t is at n * TERMS + t, and so is lane n's term.
  wire [SUM_BITS-1:0] node[0:(2*ADDERS+1)*TERMS-1]  /* verilator split_var */;
  wire [LANES*TERMS-1:0] negative;

  // total[t] is the sum of the trees from t up, each shifted to its place.
  wire [SUM_BITS-1:0] total[0:TERMS-1]  /* verilator split_var */;
  assign sum_o = total[0];

  genvar t, n;
  generate
    for (n = 0; n <= 2 * ADDERS; n = n + 1) begin : g_node
      localparam BITS = node_bits(n);
      wire [TERMS*BITS-1:0] values;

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
          assign negative[(n-ADDERS)*TERMS+t] = values[(t+1)*BITS-1];
        end
      end

      for (t = 0; t < TERMS; t = t + 1) begin : g_extend
        assign node[n*TERMS+t] = {{SUM_BITS - BITS{values[(t+1)*BITS-1]}}, values[t*BITS+:BITS]};
      end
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
