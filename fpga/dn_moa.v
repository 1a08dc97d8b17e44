// MOA(PSUM) for FPGAs. Use it, with dn_chain_adder.v, in place of rtl/arith/dn_moa.v: the ports and
// the results are the same, and `make formal` proves both.
//
// A full adder in a 3:2 tree takes two four-input LUTs, and in a carry chain only one. So each
// term position has a binary tree of chains. The 1 that a negative term lacks, being in ones'
// complement, goes in as the carry of some adder, and no NUM_P is needed.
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

  wire [SUM_BITS-1:0] total[0:TERMS]  /* verilator split_var */;
  assign total[0] = {SUM_BITS{1'b0}};
  assign sum_o    = total[TERMS];

  genvar t, n;
  generate
    for (t = 0; t < TERMS; t = t + 1) begin : g_term
      wire [SUM_BITS-1:0] node[0:2*ADDERS]  /* verilator split_var */;
      wire [LANES-1:0] negative;

      for (n = 0; n <= 2 * ADDERS; n = n + 1) begin : g_node
        localparam BITS = node_bits(n);
        wire [BITS-1:0] value;

        if (n < ADDERS) begin : g_adder
          dn_chain_adder #(
              .WIDTH(BITS - 1)
          ) u_adder (
              .a_i    (node[2*n+1][BITS-2:0]),
              .b_i    (node[2*n+2][BITS-2:0]),
              .carry_i(negative[n]),
              .sum_o  (value)
          );
        end else begin : g_leaf
          assign value = terms_i[((n-ADDERS)*TERMS+t)*TERM_BITS+:TERM_BITS];
          assign negative[n-ADDERS] = value[BITS-1];
        end

        assign node[n] = {{SUM_BITS - BITS{value[BITS-1]}}, value};
      end

      // The tree has one adder fewer than it has terms. The last carry goes in here.
      wire [SUM_BITS-2*t-1:0] upper = total[t][SUM_BITS-1:2*t] + node[0][SUM_BITS-2*t-1:0] +
          {{SUM_BITS - 2 * t - 1{1'b0}}, negative[ADDERS]};

      if (t == 0) begin : g_first
        assign total[1] = upper;
      end else begin : g_later
        assign total[t+1] = {upper, total[t][2*t-1:0]};
      end
    end
  endgenerate
endmodule

`default_nettype wire
