// Counts the ones in each column of COUNT rows. Row k of counts_o holds bit k of every count.
//
// It is a 3:2 tree that only ever adds rows of equal weight. Their columns line up, so no adder
// widens or has an input that is always zero. Rows of one weight wait in a queue: each adder puts
// its sum at the tail, and its carry in the queue of the next weight, until one row is left.
//
//   weight         1    2    4    8   16       for COUNT = 25
//   rows          25   12    6    3    1
//   full adders   12    5    2    1
//   half adders         1    1
//
// Combinational. COUNT is at least 1.
`default_nettype none

module dn_column_counter #(
    parameter COUNT = 3,
    parameter WIDTH = 8
) (
    input  wire [COUNT*WIDTH-1:0]           rows_i,
    output wire [$clog2(COUNT+1)*WIDTH-1:0] counts_o
);
  genvar k, i;
  generate
    for (k = 0; k < $clog2(COUNT + 1); k = k + 1) begin : g_weight
      localparam ROWS = COUNT >> k;
      localparam ADDERS = ROWS / 2;
      // With an even number of rows, the first adder has only two.
      localparam PAD = 1 - ROWS % 2;

      wire [WIDTH-1:0] queue[0:3*ADDERS]  /* verilator split_var */;

      for (i = 0; i < PAD + ROWS; i = i + 1) begin : g_row
        if (i < PAD) begin : g_pad
          assign queue[i] = {WIDTH{1'b0}};
        end else if (k == 0) begin : g_input
          assign queue[i] = rows_i[(i-PAD)*WIDTH+:WIDTH];
        end else begin : g_carry
          assign queue[i] = g_weight[k-1].g_adder[i-PAD].carry;
        end
      end

      for (i = 0; i < ADDERS; i = i + 1) begin : g_adder
        wire [WIDTH-1:0] sum, carry;

        dn_csa #(
            .WIDTH(WIDTH)
        ) u_csa (
            .a_i    (queue[3*i]),
            .b_i    (queue[3*i+1]),
            .c_i    (queue[3*i+2]),
            .sum_o  (sum),
            .carry_o(carry)
        );

        assign queue[PAD+ROWS+i] = sum;
      end

      assign counts_o[k*WIDTH+:WIDTH] = queue[3*ADDERS];
    end

    if (COUNT < 1) begin : g_illegal
      dn_error_COUNT_must_be_at_least_1 u_error ();
    end
  endgenerate
endmodule

`default_nettype wire
