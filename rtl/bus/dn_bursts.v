// Cuts a transfer into AXI bursts and drives an address channel with them, one a clock.
//
// A transfer is rows_i + 1 rows of beats_i + 1 beats, stride_i apart, from base_i + offset_i. All
// are in beats. A burst ends with its row or at a multiple of MAX_BURST beats, a power of two up to
// 256, so none crosses 4 KiB. A row that would end past size_i is not launched: out_of_bounds_o
// reports it and the transfer is dropped. halt_i drops the transfer too. Neither withdraws a
// launched burst.
//
// launch_o is high in the clock before a burst appears on the channel, and only if room_i.
`default_nettype none

module dn_bursts #(
    parameter MAX_BURST = 256
) (
    input  wire        clk_i,
    input  wire        rst_ni,
    input  wire        halt_i,
    // Transfers. start_i needs ready_o.
    input  wire        start_i,
    output wire        ready_o,
    input  wire [27:0] base_i,
    input  wire [28:0] size_i,
    input  wire [27:0] offset_i,
    input  wire [15:0] beats_i,
    input  wire [13:0] rows_i,
    input  wire [23:0] stride_i,
    output wire        out_of_bounds_o,
    // Bursts, for the side that moves the data
    input  wire        room_i,
    output wire        launch_o,
    output wire [ 7:0] launch_len_o,
    output wire        launch_first_o,
    output wire        launch_last_o,
    // The address channel
    output reg         valid_o,
    input  wire        ready_i,
    output wire [31:0] addr_o,
    output reg  [ 7:0] len_o
);
  localparam [7:0] MAX_LEN = MAX_BURST[7:0] - 1'b1;

  reg active_q, first_q;
  reg [27:0] row_q, next_q, addr_q;  // addresses: of the row, the next burst and the last
  reg [29:0] spare_q;  // how far the row ends before size_i. It is signed.
  reg [15:0] beats_q, beats_left_q;
  reg [13:0] rows_left_q;
  reg [23:0] stride_q;

  wire [ 7:0] to_boundary = ~next_q[7:0] & MAX_LEN;
  wire        row_ends = beats_left_q <= {8'd0, to_boundary};
  wire [27:0] first_row = base_i + offset_i;
  wire [27:0] next_row = row_q + {4'd0, stride_q};

  assign ready_o = !active_q;
  assign out_of_bounds_o = active_q && spare_q[29];
  assign launch_o = active_q && !halt_i && !out_of_bounds_o && room_i && (!valid_o || ready_i);
  assign launch_len_o = row_ends ? beats_left_q[7:0] : to_boundary;
  assign launch_first_o = first_q;
  assign launch_last_o = row_ends && rows_left_q == 0;
  assign addr_o = {addr_q, 4'd0};

  always @(posedge clk_i) begin
    // start_i comes late in its clock, so active_q is what chooses.
    if (!active_q) begin
      if (start_i) begin
        {beats_q, stride_q} <= {beats_i, stride_i};
        {row_q, next_q} <= {first_row, first_row};
        first_q      <= 1'b1;
        spare_q      <= {1'b0, size_i} + ~({2'd0, offset_i} + {14'd0, beats_i});
        beats_left_q <= beats_i;
        rows_left_q  <= rows_i;
      end
    end else if (launch_o) begin
      first_q <= 1'b0;
      if (row_ends) begin
        {row_q, next_q} <= {next_row, next_row};
        spare_q      <= spare_q - {6'd0, stride_q};
        beats_left_q <= beats_q;
        rows_left_q  <= rows_left_q - 1'b1;
      end else begin
        next_q       <= (next_q | {20'd0, MAX_LEN}) + 1'b1;
        beats_left_q <= beats_left_q + {8'hff, ~to_boundary};  // less to_boundary + 1
      end
    end

    if (!rst_ni || halt_i || out_of_bounds_o || launch_o && launch_last_o) active_q <= 1'b0;
    else if (start_i) active_q <= 1'b1;

    if (!rst_ni) {valid_o, addr_q, len_o} <= 0;
    else if (launch_o) {valid_o, addr_q, len_o} <= {1'b1, next_q, launch_len_o};
    else if (ready_i) valid_o <= 1'b0;
  end

`ifndef SYNTHESIS
  `include "contracts/dn_bursts.vh"
`endif
endmodule

`default_nettype wire
