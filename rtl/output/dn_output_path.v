// From 32 accumulators to 32 bytes: requantise, look up, pool.
//
// A wide result skips all three and leaves as up to four parts of eight 32-bit words, one part a
// clock, while the requantisers hold it. Every lane has its own copy of the activation table.
//
// acc_i, scales_i and acc_valid_i come first. The controls from valid_i on come one clock later,
// and result_o follows them by two.
`default_nettype none

module dn_output_path (
    input  wire             clk_i,
    input  wire             acc_valid_i,
    input  wire [32*32-1:0] acc_i,
    input  wire [ 32*7-1:0] scales_i,
    input  wire             valid_i,
    input  wire             wide_i,
    input  wire [      1:0] part_i,
    input  wire [      7:0] low_i,
    input  wire [      7:0] high_i,
    input  wire             use_table_i,
    input  wire [      1:0] pairs_i,
    input  wire             pool_first_i,
    output wire [    255:0] result_o,
    // Loading the table
    input  wire             table_write_i,
    input  wire [      7:0] table_index_i,
    input  wire [      7:0] table_entry_i
);
  wire [255:0] bytes, looked_up;
  wire [32*32-1:0] words;

  genvar lane;
  generate
    for (lane = 0; lane < 32; lane = lane + 1) begin : g_lane
      dn_requant u_requant (
          .clk_i  (clk_i),
          .valid_i(acc_valid_i),
          .acc_i  (acc_i[32*lane+:32]),
          .scale_i(scales_i[7*lane+:7]),
          .low_i  (low_i),
          .high_i (high_i),
          .byte_o (bytes[8*lane+:8]),
          .wide_o (words[32*lane+:32])
      );

      dn_ram #(
          .WIDTH(8),
          .DEPTH(256)
      ) u_table (
          .clk_i  (clk_i),
          .write_i(table_write_i),
          .waddr_i(table_index_i),
          .wdata_i(table_entry_i),
          .read_i (valid_i && use_table_i),
          .raddr_i(bytes[8*lane+:8]),
          .rdata_o(looked_up[8*lane+:8])
      );
    end
  endgenerate

  reg valid_q, use_table_q, pool_first_q;
  reg [  1:0] pairs_q;
  reg [255:0] direct_q;

  always @(posedge clk_i) begin
    {valid_q, use_table_q, pairs_q, pool_first_q} <= {valid_i, use_table_i, pairs_i, pool_first_i};
    if (valid_i) direct_q <= wide_i ? words[{part_i, 8'd0}+:256] : bytes;
  end

  dn_pool u_pool (
      .clk_i   (clk_i),
      .valid_i (valid_q),
      .first_i (pool_first_q),
      .pairs_i (pairs_q),
      .bytes_i (use_table_q ? looked_up : direct_q),
      .pooled_o(result_o)
  );
endmodule

`default_nettype wire
