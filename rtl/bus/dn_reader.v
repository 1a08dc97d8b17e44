// The read half of the AXI master. It keeps up to eight bursts in flight, from as many transfers,
// so the memory's latency is paid once for a whole train of loads.
//
// Beats come out in order, each with the tag of its transfer. After halt_i nothing new is asked
// for, and idle_o rises once every burst already launched has arrived.
`default_nettype none

module dn_reader #(
    parameter TAG_BITS = 17
) (
    input  wire                clk_i,
    input  wire                rst_ni,
    input  wire                halt_i,
    output wire                idle_o,
    output wire                error_o,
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
    // Beats. beat_o is high when one is handed over; the data is the bus's own.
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
  reg [TAG_BITS-1:0] tag_q;
  reg mid_burst_q;
  wire launch, launch_first, launch_last, full, empty, burst_first, burst_last, off_the_bus;
  wire [7:0] unused_len;

  dn_bursts u_bursts (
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
      .launch_len_o   (unused_len),
      .launch_first_o (launch_first),
      .launch_last_o  (launch_last),
      .valid_o        (arvalid_o),
      .ready_i        (arready_i),
      .addr_o         (araddr_o),
      .len_o          (arlen_o)
  );

  dn_fifo #(
      .WIDTH(TAG_BITS + 2),
      .DEPTH(8)
  ) u_in_flight (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .push_i (launch),
      .data_i ({tag_q, launch_first, launch_last}),
      .full_o (full),
      .pop_i  (beat_o && rlast_i),
      .data_o ({beat_tag_o, burst_first, burst_last}),
      .empty_o(empty)
  );

  assign rready_o = !empty && beat_ready_i;
  assign beat_o = rvalid_i && rready_o;
  assign beat_first_o = burst_first && !mid_burst_q;
  assign beat_last_o = burst_last && rlast_i;
  assign idle_o = ready_o && empty;
  assign error_o = beat_o && rerror_i || off_the_bus;
  assign progress_o = beat_o || arvalid_o && arready_i;

  always @(posedge clk_i) begin
    if (start_i) tag_q <= tag_i;
    if (!rst_ni) mid_burst_q <= 1'b0;
    else if (beat_o) mid_burst_q <= !rlast_i;
  end
endmodule

`default_nettype wire
