// The two memories of activations, both addressed in bytes.
//
// The feature map holds inputs and every result that stays on chip; the engine reads five lines of
// it a clock. The outbound buffer holds results on their way to the bus, so that a store never
// competes with the engine for a read port. It is cleared after reset (scrubbing_o), because a
// store also sends the bytes that pad a pixel or a row, and no job writes those.
//
// A result is up to 32 bytes at any address. It has the feature map's write port before a load.
// Reads answer one clock later and hold.
`default_nettype none

module dn_feature_maps #(
    parameter FMAP_BYTES = 131072,
    parameter OUT_BYTES  = 32768
) (
    input  wire          clk_i,
    input  wire          rst_ni,
    output wire          scrubbing_o,
    // Results
    input  wire          result_valid_i,
    input  wire          result_outbound_i,
    input  wire [  17:0] result_addr_i,
    input  wire [  31:0] result_mask_i,
    input  wire [ 255:0] result_i,
    // Loads, addressed in beats
    input  wire          load_i,
    output wire          load_ready_o,
    input  wire [  13:0] load_addr_i,
    input  wire [ 127:0] load_data_i,
    // The engine's reads, addressed in lines
    input  wire          read_i,
    input  wire [  12:0] read_line_i,
    output wire [2047:0] banks_o,
    // Stores, addressed in beats
    input  wire          store_i,
    input  wire [  13:0] store_addr_i,
    output wire [ 127:0] store_data_o
);
  localparam FMAP_BITS = $clog2(FMAP_BYTES / 32);
  localparam OUT_BITS = $clog2(OUT_BYTES / 32);

  // Addresses wrap at each memory's size.
  wire unused_addr = &{result_addr_i, load_addr_i, read_line_i, store_addr_i};

  // Turning a result left by its offset in the line puts every byte in its own column.
  wire [  4:0] offset = result_addr_i[4:0];
  wire [ 63:0] result_mask = {32'd0, result_mask_i} << offset;
  wire [255:0] turned;
  dn_shift_down #(
      .IN_BITS (512),
      .OUT_BITS(256),
      .UNIT    (8),
      .STAGES  (5)
  ) u_turn (
      .data_i  ({result_i, result_i}),
      .amount_i(-offset),
      .data_o  (turned)
  );

  wire stays = result_valid_i && !result_outbound_i;
  wire leaves = result_valid_i && result_outbound_i;
  wire [63:0] load_mask = {32'd0, {16{load_i && load_addr_i[0]}}, {16{load_i && !load_addr_i[0]}}};
  assign load_ready_o = !stays;

  dn_line_banks #(
      .BANKS(8),
      .LINES(FMAP_BYTES / 32),
      .READS(5)
  ) u_fmap (
      .clk_i  (clk_i),
      .wline_i(stays ? result_addr_i[5+:FMAP_BITS] : load_addr_i[1+:FMAP_BITS]),
      .wmask_i(stays ? result_mask : load_mask),
      .wdata_i(stays ? turned : {2{load_data_i}}),
      .read_i (read_i),
      .rline_i(read_line_i[FMAP_BITS-1:0]),
      .banks_o(banks_o)
  );

  // Counts pairs of lines, and stops when its top bit sets.
  reg [OUT_BITS-1:0] scrub_q;
  assign scrubbing_o = !scrub_q[OUT_BITS-1];

  wire [511:0] outbound;
  dn_line_banks #(
      .BANKS(2),
      .LINES(OUT_BYTES / 32),
      .READS(1)
  ) u_outbound (
      .clk_i  (clk_i),
      .wline_i(scrubbing_o ? {scrub_q[OUT_BITS-2:0], 1'b0} : result_addr_i[5+:OUT_BITS]),
      .wmask_i({64{scrubbing_o}} | result_mask & {64{leaves}}),
      .wdata_i(scrubbing_o ? 256'd0 : turned),
      .read_i (store_i),
      .rline_i(store_addr_i[1+:OUT_BITS]),
      .banks_o(outbound)
  );

  reg [1:0] store_beat_q;
  assign store_data_o = outbound[{store_beat_q, 7'd0}+:128];

  always @(posedge clk_i) begin
    if (store_i) store_beat_q <= store_addr_i[1:0];
    if (!rst_ni) scrub_q <= 0;
    else if (scrubbing_o) scrub_q <= scrub_q + 1'b1;
  end
endmodule

`default_nettype wire
