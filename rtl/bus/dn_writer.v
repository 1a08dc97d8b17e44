// The write half of the AXI master: it sends the outbound buffer to memory, a beat a clock.
//
// Data does not wait for its address to be accepted, and up to 16 bursts may await their response.
// done_o marks the response to a transfer's last burst. After halt_i nothing new is launched, and
// idle_o rises once every burst already launched has been sent and answered.
//
// violation_o reports a response that comes before its burst's address and last beat have both been
// accepted. It is dropped, so that it cannot pass for the answer to a later burst.
`default_nettype none
`include "dn_geometry.vh"

module dn_writer #(
    parameter LOCAL_BITS = 11,
    parameter MAX_BURST  = 256
) (
    input  wire                     clk_i,
    input  wire                     rst_ni,
    input  wire                     halt_i,
    output wire                     idle_o,
    output wire                     done_o,
    output wire                     error_o,
    output wire                     violation_o,
    output wire                     out_of_bounds_o,
    output wire                     progress_o,
    // Transfers, as dn_bursts takes them
    input  wire                     start_i,
    output wire                     ready_o,
    input  wire [             27:0] base_i,
    input  wire [             27:0] size_i,
    input  wire [             27:0] offset_i,
    input  wire [             15:0] beats_i,
    input  wire [             13:0] rows_i,
    input  wire [             23:0] stride_i,
    input  wire [   LOCAL_BITS-1:0] local_i,
    // The outbound buffer, which answers a clock later and holds
    output wire                     read_o,
    output wire [   LOCAL_BITS-1:0] read_addr_o,
    input  wire [`DN_BEAT_BITS-1:0] read_data_i,
    // AXI
    output wire                     awvalid_o,
    input  wire                     awready_i,
    output wire [             31:0] awaddr_o,
    output wire [              7:0] awlen_o,
    output reg                      wvalid_o,
    input  wire                     wready_i,
    output wire [`DN_BEAT_BITS-1:0] wdata_o,
    output reg                      wlast_o,
    input  wire                     bvalid_i,
    output wire                     bready_o,
    input  wire                     berror_i
);
  localparam UNANSWERED = 16;

  reg [LOCAL_BITS-1:0] local_q, next_addr_q;
  reg [7:0] beat_q;
  wire launch, launch_first, launch_last, unsent_full, unsent_empty, open_full, open_empty;
  wire burst_first, answer_last;
  wire [7:0] launch_len, burst_len;
  wire [LOCAL_BITS-1:0] burst_local;
  wire [$clog2(UNANSWERED):0] addressed, sent;
  wire burst_ends = beat_q == burst_len;
  wire due = addressed != 0 && sent != 0;
  wire answered = bvalid_i && due;

  dn_bursts #(
      .MAX_BURST(MAX_BURST)
  ) u_bursts (
      .clk_i          (clk_i),
      .rst_ni         (rst_ni),
      .halt_i         (halt_i),
      .start_i        (start_i),
      .ready_o        (ready_o),
      .base_i         (base_i),
      .size_i         ({1'b0, size_i}),
      .offset_i       (offset_i),
      .beats_i        (beats_i),
      .rows_i         (rows_i),
      .stride_i       (stride_i),
      .out_of_bounds_o(out_of_bounds_o),
      .room_i         (!unsent_full && !open_full),
      .launch_o       (launch),
      .launch_len_o   (launch_len),
      .launch_first_o (launch_first),
      .launch_last_o  (launch_last),
      .valid_o        (awvalid_o),
      .ready_i        (awready_i),
      .addr_o         (awaddr_o),
      .len_o          (awlen_o)
  );

  dn_fifo #(
      .WIDTH(LOCAL_BITS + 9),
      .DEPTH(4)
  ) u_unsent (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .push_i (launch),
      .data_i ({launch_first, local_q, launch_len}),
      .full_o (unsent_full),
      .pop_i  (read_o && burst_ends),
      .data_o ({burst_first, burst_local, burst_len}),
      .empty_o(unsent_empty)
  );

  dn_fifo #(
      .WIDTH(1),
      .DEPTH(UNANSWERED)
  ) u_unanswered (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .push_i (launch),
      .data_i (launch_last),
      .full_o (open_full),
      .pop_i  (answered),
      .data_o (answer_last),
      .empty_o(open_empty)
  );

  dn_tally #(
      .MOST(UNANSWERED)
  ) u_addressed (
      .clk_i  (clk_i),
      .clear_i(!rst_ni),
      .up_i   (awvalid_o && awready_i),
      .down_i (answered),
      .count_o(addressed)
  );

  dn_tally #(
      .MOST(UNANSWERED)
  ) u_sent (
      .clk_i  (clk_i),
      .clear_i(!rst_ni),
      .up_i   (wvalid_o && wready_i && wlast_o),
      .down_i (answered),
      .count_o(sent)
  );

  assign read_o = !unsent_empty && (!wvalid_o || wready_i);
  assign read_addr_o = burst_first && beat_q == 0 ? burst_local : next_addr_q;
  assign wdata_o = wvalid_o ? read_data_i : 0;
  assign bready_o = 1'b1;
  assign idle_o = ready_o && open_empty;
  assign done_o = answered && answer_last;
  assign error_o = answered && berror_i;
  assign violation_o = bvalid_i && !due;
  assign progress_o = answered || awvalid_o && awready_i || wvalid_o && wready_i;

  always @(posedge clk_i) begin
    if (start_i) local_q <= local_i;
    if (read_o) next_addr_q <= read_addr_o + 1'b1;
    if (!rst_ni) begin
      {wvalid_o, wlast_o, beat_q} <= 0;
    end else if (read_o) begin
      wvalid_o <= 1'b1;
      wlast_o  <= burst_ends;
      beat_q   <= burst_ends ? 8'd0 : beat_q + 1'b1;
    end else if (wready_i) begin
      wvalid_o <= 1'b0;
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_writer.vh"
`endif
endmodule

`default_nettype wire
