// A binary tree of carry-lookahead adders: the sum of COUNT signed operands, modulo 2^SUM_BITS.
//
// Each adder is only as wide as its result, and takes one bit of ones_i as its carry in.
//
// Combinational. COUNT is at least 2, and WIDTH at most SUM_BITS.
`default_nettype none

module dn_adder_tree #(
    parameter COUNT    = 25,
    parameter WIDTH    = 16,
    parameter SUM_BITS = 21
) (
    input  wire [COUNT*WIDTH-1:0] operands_i,
    input  wire [COUNT-1:1]       ones_i,
    output wire [SUM_BITS-1:0]    sum_o
);
  // A heap: node n is the sum of nodes 2n and 2n + 1, and the operands are the last COUNT.
  genvar n;
  generate
    for (n = 1; n < 2 * COUNT; n = n + 1) begin : g_node
      localparam FULL_BITS = WIDTH + $clog2((COUNT + n - 1) / n);
      localparam BITS = FULL_BITS < SUM_BITS ? FULL_BITS : SUM_BITS;

      wire [BITS-1:0] value;
      // A parent reads only as many bits as it is wide.
      /* verilator lint_off UNUSEDSIGNAL */
      wire [SUM_BITS:0] extended = {{(SUM_BITS + 1 - BITS) {value[BITS-1]}}, value};
      /* verilator lint_on UNUSEDSIGNAL */

      if (n >= COUNT) begin : g_operand
        assign value = operands_i[(n-COUNT)*WIDTH+:WIDTH];
      end else begin : g_adder
        wire unused_zero;

        dn_cla #(
            .WIDTH(BITS + 1)
        ) u_cla (
            .a_i  ({g_node[2*n].extended[BITS-1:0], ones_i[n]}),
            .b_i  ({g_node[2*n+1].extended[BITS-1:0], ones_i[n]}),
            .sum_o({value, unused_zero})
        );
      end
    end

    if (COUNT < 2 || WIDTH > SUM_BITS) begin : g_illegal
      dn_error_COUNT_or_WIDTH_out_of_range u_error ();
    end
  endgenerate

  assign sum_o = g_node[1].extended[SUM_BITS-1:0];
endmodule

`default_nettype wire
