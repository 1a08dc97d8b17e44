// The two memories of activations, both addressed in bytes.
//
// The feature map holds inputs and every result that stays on chip; the engine reads any words of
// five lines a clock. The outbound buffer holds results on their way to the bus, so that a store
// never competes with the engine for a read port. It is cleared after reset (scrubbing_o), because
// a store also sends the bytes that pad a pixel or a row, and no job writes those.
//
// A result is up to a line of bytes at any address, which wraps at its memory's size. It has the
// feature map's write port before a load: load_i needs load_ready_o. No result may come while
// scrubbing_o is high. Reads answer one clock later and hold. With DEEP, a write reaches the
// feature map a clock late.
`default_nettype none
`include "dn_geometry.vh"

module dn_feature_maps #(
    parameter FMAP_BYTES = 131072,
    parameter OUT_BYTES  = 32768,
    parameter NTS        = 4,
    parameter DEEP       = 0
) (
    input  wire                                        clk_i,
    input  wire                                        rst_ni,
    output wire                                        scrubbing_o,
    // Results. The address is wide enough for either memory.
    input  wire                                        result_valid_i,
    input  wire                                        result_outbound_i,
    input  wire [$clog2(FMAP_BYTES-1|OUT_BYTES-1)-1:0] result_addr_i,
    input  wire [                   `DN_LINE(NTS)-1:0] result_mask_i,
    input  wire [                 `DN_LINE(NTS)*8-1:0] result_i,
    // Loads, addressed in beats. The address comes with the first.
    input  wire                                        load_i,
    output wire                                        load_ready_o,
    input  wire                                        load_first_i,
    input  wire [     $clog2(FMAP_BYTES/`DN_BEAT)-1:0] load_addr_i,
    input  wire [                   `DN_BEAT_BITS-1:0] load_data_i,
    // The engine's reads: which words, from which line on
    input  wire [           `DN_RUN(NTS)/`DN_WORD-1:0] read_i,
    input  wire [$clog2(FMAP_BYTES/`DN_LINE(NTS))-1:0] read_line_i,
    output wire [       `DN_BANKS*`DN_LINE(NTS)*8-1:0] banks_o,
    // Stores, addressed in beats
    input  wire                                        store_i,
    input  wire [      $clog2(OUT_BYTES/`DN_BEAT)-1:0] store_addr_i,
    output wire [                   `DN_BEAT_BITS-1:0] store_data_o
);
  localparam LINE = `DN_LINE(NTS);
  localparam LINE_LOG = $clog2(LINE);
  localparam BEAT_LOG = $clog2(`DN_BEAT);
  localparam FMAP_LOG = $clog2(FMAP_BYTES);
  localparam OUT_LOG = $clog2(OUT_BYTES);
  localparam PAIR_BEATS = 2 * LINE / `DN_BEAT;  // in two lines
  localparam STORE_LINES = LINE < `DN_BEAT ? 2 : 1;

  // Turning a result left by its offset in the line puts every byte in its own column.
  wire [LINE_LOG-1:0] offset = result_addr_i[LINE_LOG-1:0];
  wire [  2*LINE-1:0] result_mask = {{LINE{1'b0}}, result_mask_i} << offset;
  wire [  LINE*8-1:0] turned;
  dn_shift_down #(
      .IN_BITS (2 * LINE * 8),
      .OUT_BITS(LINE * 8),
      .UNIT    (8),
      .STAGES  (LINE_LOG)
  ) u_turn (
      .data_i  ({result_i, result_i}),
      .amount_i(-offset),
      .data_o  (turned)
  );

  wire stays = result_valid_i && !result_outbound_i;
  wire leaves = result_valid_i && result_outbound_i;
  assign load_ready_o = !stays;

  reg  [FMAP_LOG-BEAT_LOG-1:0] load_addr_q;
  wire [FMAP_LOG-BEAT_LOG-1:0] load_addr = load_first_i ? load_addr_i : load_addr_q;
  always @(posedge clk_i) if (load_i) load_addr_q <= load_addr + 1'b1;

  // A beat is half a line, a line or two lines.
  wire [FMAP_LOG-LINE_LOG-1:0] load_line;
  wire [OUT_LOG-LINE_LOG-1:0] store_line;
  wire [2*LINE-1:0] load_mask;
  wire [STORE_LINES*LINE/`DN_WORD-1:0] store_words;
  generate
    if (LINE > `DN_BEAT) begin : g_half_line
      assign {load_line, store_line} = {load_addr[FMAP_LOG-5:1], store_addr_i[OUT_LOG-5:1]};
      assign load_mask = {{LINE{1'b0}}, {`DN_BEAT{load_addr[0]}}, {`DN_BEAT{!load_addr[0]}}};
      assign store_words = {{2{store_i && store_addr_i[0]}}, {2{store_i && !store_addr_i[0]}}};
    end else if (LINE == `DN_BEAT) begin : g_one_line
      assign {load_line, store_line} = {load_addr, store_addr_i};
      assign load_mask = {{LINE{1'b0}}, {LINE{1'b1}}};
      assign store_words = {2{store_i}};
    end else begin : g_two_lines
      assign {load_line, store_line} = {load_addr, 1'b0, store_addr_i, 1'b0};
      assign load_mask = {2 * LINE{1'b1}};
      assign store_words = {2{store_i}};
    end
  endgenerate

  localparam WRITE_BITS = FMAP_LOG - LINE_LOG + 2 * LINE * 9;
  wire [WRITE_BITS-1:0] result_write =
      {result_addr_i[FMAP_LOG-1:LINE_LOG], result_mask, {2{turned}}};
  wire [FMAP_LOG-LINE_LOG-1:0] wline;
  wire writing;
  wire [2*LINE-1:0] wmask;
  wire [2*LINE*8-1:0] wdata;
  dn_delay #(
      .WIDTH (WRITE_BITS),
      .CLOCKS(DEEP)
  ) u_write (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(stays || load_i),
      .data_i (stays ? result_write : {load_line, load_mask, {PAIR_BEATS{load_data_i}}}),
      .valid_o(writing),
      .data_o ({wline, wmask, wdata})
  );

  dn_line_banks #(
      .PURPOSE("feature_map"),
      .BANKS  (`DN_BANKS),
      .LINE   (LINE),
      .LINES  (FMAP_BYTES / LINE),
      .READS  (`DN_RUN_LINES)
  ) u_fmap (
      .clk_i  (clk_i),
      .wline_i(wline),
      .wmask_i(wmask & {2 * LINE{writing}}),
      .wdata_i(wdata),
      .read_i (read_i),
      .rline_i(read_line_i),
      .banks_o(banks_o)
  );

  // Counts pairs of lines, and stops when its top bit sets.
  localparam PAIR_BITS = OUT_LOG - LINE_LOG - 1;
  reg [PAIR_BITS:0] scrub_q;
  assign scrubbing_o = !scrub_q[PAIR_BITS];

  always @(posedge clk_i) begin
    if (!rst_ni) scrub_q <= 0;
    else if (scrubbing_o) scrub_q <= scrub_q + 1'b1;
  end

  wire [2*LINE*8-1:0] outbound;
  dn_line_banks #(
      .PURPOSE("outbound"),
      .BANKS  (2),
      .LINE   (LINE),
      .LINES  (OUT_BYTES / LINE),
      .READS  (STORE_LINES)
  ) u_outbound (
      .clk_i  (clk_i),
      .wline_i(scrubbing_o ? {scrub_q[PAIR_BITS-1:0], 1'b0} : result_addr_i[OUT_LOG-1:LINE_LOG]),
      .wmask_i({2 * LINE{scrubbing_o}} | result_mask & {2 * LINE{leaves}}),
      .wdata_i({2{turned & {LINE * 8{!scrubbing_o}}}}),
      .read_i (store_words),
      .rline_i(store_line),
      .banks_o(outbound)
  );

  generate
    if (PAIR_BEATS > 1) begin : g_choose_beat
      reg [$clog2(PAIR_BEATS)-1:0] beat_q;
      always @(posedge clk_i) if (store_i) beat_q <= store_addr_i[$clog2(PAIR_BEATS)-1:0];
      assign store_data_o = outbound[{beat_q, {BEAT_LOG + 3{1'b0}}}+:`DN_BEAT_BITS];
    end else begin : g_only_beat
      assign store_data_o = outbound;
    end
  endgenerate
endmodule

`default_nettype wire
