// The read half of the AXI master. It keeps up to eight bursts in flight, from as many transfers,
// so the memory's latency is paid once for a whole train of loads.
//
// Beats come out in order, each with the tag of its transfer. After halt_i nothing new is asked
// for, and idle_o rises once every burst already launched has arrived.
//
// The reader counts each burst's beats. violation_o reports an RLAST that disagrees, and the burst
// is then over at whichever end came first. It also reports a beat that comes while no address has
// been accepted. That beat is dropped, so that it cannot pass for the answer to a later burst.
`default_nettype none

module dn_reader #(
    parameter TAG_BITS  = 17,
    parameter MAX_BURST = 256
) (
    input  wire                clk_i,
    input  wire                rst_ni,
    input  wire                halt_i,
    output wire                idle_o,
    output wire                error_o,
    output wire                violation_o,
    output wire                progress_o,
    // Transfers, as dn_bursts takes them
    input  wire                start_i,
    output wire                ready_o,
    input  wire [        27:0] base_i,
    input  wire [        27:0] offset_i,
    input  wire [        15:0] beats_i,
    input  wire [        13:0] rows_i,
    input  wire [        23:0] stride_i,
    input  wire [TAG_BITS-1:0] tag_i,
    // Beats. One is on offer until beat_ready_i; beat_o marks that clock. The data is the bus's.
    output wire                beat_offered_o,
    input  wire                beat_ready_i,
    output wire                beat_o,
    output wire                beat_first_o,
    output wire                beat_last_o,
    output wire [TAG_BITS-1:0] beat_tag_o,
    // AXI
    output wire                arvalid_o,
    input  wire                arready_i,
    output wire [        31:0] araddr_o,
    output wire [         7:0] arlen_o,
    input  wire                rvalid_i,
    output wire                rready_o,
    input  wire                rlast_i,
    input  wire                rerror_i
);
  localparam IN_FLIGHT = 8;

  reg [TAG_BITS-1:0] tag_q;
  reg [7:0] beat_q;
  wire launch, launch_first, launch_last, full, empty, burst_first, burst_last, off_the_bus;
  wire [7:0] launch_len, burst_len;
  wire counted_last = beat_q == burst_len;
  wire burst_ends = beat_o && (rlast_i || counted_last);

  dn_bursts #(
      .MAX_BURST(MAX_BURST)
  ) u_bursts (
      .clk_i          (clk_i),
      .rst_ni         (rst_ni),
      .halt_i         (halt_i),
      .start_i        (start_i),
      .ready_o        (ready_o),
      .base_i         (base_i),
      .size_i         ({1'b1, 28'd0}),
      .offset_i       (offset_i),
      .beats_i        (beats_i),
      .rows_i         (rows_i),
      .stride_i       (stride_i),
      .out_of_bounds_o(off_the_bus),
      .room_i         (!full),
      .launch_o       (launch),
      .launch_len_o   (launch_len),
      .launch_first_o (launch_first),
      .launch_last_o  (launch_last),
      .valid_o        (arvalid_o),
      .ready_i        (arready_i),
      .addr_o         (araddr_o),
      .len_o          (arlen_o)
  );

  dn_fifo #(
      .WIDTH(TAG_BITS + 10),
      .DEPTH(IN_FLIGHT)
  ) u_in_flight (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .push_i (launch),
      .data_i ({tag_q, launch_first, launch_last, launch_len}),
      .full_o (full),
      .pop_i  (burst_ends),
      .data_o ({beat_tag_o, burst_first, burst_last, burst_len}),
      .empty_o(empty)
  );

  wire [$clog2(IN_FLIGHT):0] addressed;
  dn_tally #(
      .MOST(IN_FLIGHT)
  ) u_addressed (
      .clk_i  (clk_i),
      .clear_i(!rst_ni),
      .up_i   (arvalid_o && arready_i),
      .down_i (burst_ends),
      .count_o(addressed)
  );

  wire due = addressed != 0;
  assign rready_o = !due || beat_ready_i;
  assign beat_offered_o = rvalid_i && due;
  assign beat_o = beat_offered_o && beat_ready_i;
  assign beat_first_o = burst_first && beat_q == 0;
  assign beat_last_o = burst_last && counted_last;
  assign violation_o = rvalid_i && !due || beat_o && rlast_i != counted_last;
  assign idle_o = ready_o && empty;
  assign error_o = beat_o && rerror_i || off_the_bus;
  assign progress_o = beat_o || arvalid_o && arready_i;

  always @(posedge clk_i) begin
    if (start_i) tag_q <= tag_i;
    if (!rst_ni || burst_ends) beat_q <= 8'd0;
    else if (beat_o) beat_q <= beat_q + 1'b1;
  end

`ifndef SYNTHESIS
  `include "contracts/dn_reader.vh"
`endif
endmodule

`default_nettype wire
