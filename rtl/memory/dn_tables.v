// The activation tables: four of 256 bytes for each of COUNT accumulators.
//
// A load is a beat with a bit for each accumulator, then 16 beats of entries for those whose bit
// is set, and so on again. It all goes to table load_table_i, which comes with load_first_i.
//
// The RAMs are four entries wide, where a whole beat would cost an FPGA four times as many. So a
// beat of entries is written over four clocks, straight from the bus: load_i says that a beat is on
// offer, and it must stay so until load_ready_o.
//
// read_i has a bit for each NT. Its entries follow by one clock, and then hold.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_tables #(
    parameter COUNT = 32
) (
    input  wire                             clk_i,
    input  wire                             load_i,
    output wire                             load_ready_o,
    input  wire                             load_first_i,
    input  wire [   $clog2(`DN_TABLES)-1:0] load_table_i,
    input  wire [        `DN_BEAT_BITS-1:0] load_data_i,
    input  wire [COUNT/`DN_NT_ELEMENTS-1:0] read_i,
    input  wire [   $clog2(`DN_TABLES)-1:0] read_table_i,
    input  wire [              COUNT*8-1:0] indices_i,
    output wire [              COUNT*8-1:0] entries_o
);
  localparam WIDTH = `DN_BEAT_BITS / `DN_TABLE_BEAT_CLOCKS;
  localparam WORDS = `DN_TABLE_ENTRIES * 8 / WIDTH;
  localparam BYTE_BITS = $clog2(WIDTH / 8);
  localparam PART_BITS = $clog2(`DN_TABLE_BEAT_CLOCKS);

  reg [$clog2(`DN_TABLES)-1:0] table_q;
  reg [$clog2(WORDS)-1:0] word_q;
  reg [COUNT-1:0] chosen_q;
  reg complete_q;

  wire at_mask = load_first_i || complete_q;
  wire [PART_BITS-1:0] part = word_q[PART_BITS-1:0];
  wire [WIDTH-1:0] data = load_data_i[{part, {$clog2(WIDTH) {1'b0}}}+:WIDTH];
  assign load_ready_o = at_mask || &part;

  always @(posedge clk_i) begin
    if (load_i) begin
      if (load_first_i) table_q <= load_table_i;
      if (at_mask) chosen_q <= load_data_i[COUNT-1:0];
      word_q     <= at_mask ? 0 : word_q + 1'b1;
      complete_q <= !at_mask && &word_q;
    end
  end

  genvar a;
  generate
    for (a = 0; a < COUNT; a = a + 1) begin : g_accumulator
      wire [7:0] index = indices_i[8*a+:8];
      wire read = read_i[a/`DN_NT_ELEMENTS];
      wire [WIDTH-1:0] word;
      reg [BYTE_BITS-1:0] byte_q;

      dn_sram #(
          .PURPOSE("tables"),
          .WIDTH  (WIDTH),
          .DEPTH  (`DN_TABLES * WORDS)
      ) u_sram (
          .clk_i  (clk_i),
          .write_i(load_i && !at_mask && chosen_q[a]),
          .waddr_i({table_q, word_q}),
          .wdata_i(data),
          .read_i (read),
          .raddr_i({read_table_i, index[7:BYTE_BITS]}),
          .rdata_o(word)
      );

      always @(posedge clk_i) begin
        if (read) begin
          byte_q <= index[BYTE_BITS-1:0];
          `DN_COUNT(indices)
        end
      end

      assign entries_o[8*a+:8] = word[{byte_q, 3'd0}+:8];
    end
  endgenerate
endmodule

`default_nettype wire
