// From COUNT accumulators to a line of as many bytes: requantise, look up, pool.
//
// A wide result skips all three and leaves as up to four lines of 32-bit words, one part a clock,
// while the requantisers hold it. So does one of 16 bits, as two lines of bytes: second_i stands in
// for acc_valid_i of the high ones. sixteen_i is for such a result that goes through no table.
//
// The inputs before valid_i come first; acc_valid_i has a bit for each NT. The controls from
// valid_i on come one clock later, with bytes_o and look_up_o. The tables answer on entries_i in
// the clock after that, and result_o in the next. With DEEP, what goes to the tables comes a clock
// later, and result_o two.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_output_path #(
    parameter COUNT = 32,
    parameter DEEP  = 0
) (
    input  wire                             clk_i,
    input  wire [COUNT/`DN_NT_ELEMENTS-1:0] acc_valid_i,
    input  wire [             COUNT*32-1:0] acc_i,
    input  wire [              COUNT*7-1:0] scales_i,
    input  wire                             sixteen_i,
    input  wire                             second_i,
    input  wire                             valid_i,
    input  wire                             wide_i,
    input  wire [                      1:0] part_i,
    input  wire [                      7:0] low_i,
    input  wire [                      7:0] high_i,
    input  wire                             use_table_i,
    input  wire [   $clog2(`DN_TABLES)-1:0] table_i,
    input  wire [                      1:0] pairs_i,
    input  wire                             pool_first_i,
    output wire [COUNT/`DN_NT_ELEMENTS-1:0] look_up_o,
    output wire [   $clog2(`DN_TABLES)-1:0] table_o,
    output wire [              COUNT*8-1:0] bytes_o,
    input  wire [              COUNT*8-1:0] entries_i,
    output wire [              COUNT*8-1:0] result_o
);
  localparam BITS = COUNT * 8;
  localparam NTS = COUNT / `DN_NT_ELEMENTS;

  wire [COUNT*32-1:0] words;
  wire [BITS-1:0] clipped;
  reg [NTS-1:0] scaled_q;

  genvar a;
  generate
    for (a = 0; a < COUNT; a = a + 1) begin : g_accumulator
      dn_requant u_requant (
          .clk_i    (clk_i),
          .valid_i  (acc_valid_i[a/`DN_NT_ELEMENTS]),
          .sixteen_i(sixteen_i),
          .second_i (second_i && scaled_q[a/`DN_NT_ELEMENTS]),
          .acc_i    (acc_i[32*a+:32]),
          .scale_i  (scales_i[7*a+:7]),
          .low_i    (low_i),
          .high_i   (high_i),
          .byte_o   (clipped[8*a+:8]),
          .wide_o   (words[32*a+:32])
      );
    end
  endgenerate

  wire valid, use_table, pool_first;
  wire [1:0] pairs;
  wire [BITS-1:0] direct;
  wire [BITS-1:0] unlooked = wide_i ? words[{part_i, {$clog2(BITS) {1'b0}}}+:BITS] : clipped;
  dn_delay #(
      .WIDTH (4 + $clog2(`DN_TABLES) + 2 * BITS),
      .CLOCKS(DEEP),
      .VALIDS(1 + NTS)
  ) u_clipped (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i({valid_i, scaled_q & {NTS{use_table_i}}}),
      .data_i ({use_table_i, pairs_i, pool_first_i, table_i, clipped, unlooked}),
      .valid_o({valid, look_up_o}),
      .data_o ({use_table, pairs, pool_first, table_o, bytes_o, direct})
  );

  reg valid_q, use_table_q, pool_first_q;
  reg [1:0] pairs_q;
  reg [BITS-1:0] direct_q;

  always @(posedge clk_i) begin
    {valid_q, use_table_q, pairs_q, pool_first_q} <= {valid, use_table, pairs, pool_first};
    if (!second_i) scaled_q <= acc_valid_i;
    if (valid && !use_table) begin
      direct_q <= direct;
      `DN_COUNT(direct_bytes)
    end
  end

  wire pooling, first;
  wire [1:0] pool_pairs;
  wire [BITS-1:0] activated;
  dn_delay #(
      .WIDTH (3 + BITS),
      .CLOCKS(DEEP)
  ) u_activated (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(valid_q),
      .data_i ({pool_first_q, pairs_q, use_table_q ? entries_i : direct_q}),
      .valid_o(pooling),
      .data_o ({first, pool_pairs, activated})
  );

  dn_pool #(
      .LINE(COUNT)
  ) u_pool (
      .clk_i   (clk_i),
      .valid_i (pooling),
      .first_i (first),
      .pairs_i (pool_pairs),
      .bytes_i (activated),
      .pooled_o(result_o)
  );
endmodule

`default_nettype wire
