// The life of a run, from start to interrupt, and the watchdog that makes sure it has an end.
//
//   IDLE -start-> RUN -END or an error-> DRAIN -all quiet-> IDLE
//
// Outside RUN nothing new starts, but bursts already launched must be seen through: AXI has no way
// to withdraw one. If timeout_i clocks pass with no progress the run ends at once, and the
// bursts drain behind it. A start that finds some still open holds in WAIT until they are done.
// The first error is the one reported, except that a time-out overrides it. After END the only
// fault that counts is a breach of the bus's rules, since it casts doubt on all that went before.
`default_nettype none
`include "dn_isa.vh"

module dn_run_control (
    input  wire        clk_i,
    input  wire        rst_ni,
    // The host
    input  wire        start_i,
    input  wire        abort_i,
    input  wire        program_written_i,
    input  wire [31:0] timeout_i,
    output wire        busy_o,
    output wire        finish_o,
    output reg  [ 3:0] error_o,
    output reg         resident_o,         // the last run of this program ended well
    // The rest of the design
    output wire        begin_o,
    output wire        running_o,
    input  wire        quiet_i,
    input  wire        progress_i,
    input  wire        end_i,
    input  wire [ 3:0] fault_i
);
  localparam [1:0] IDLE = 2'd0, WAIT = 2'd1, RUN = 2'd2, DRAIN = 2'd3;

  reg [1:0] state_q, state_d;
  reg [3:0] error_d;
  reg [31:0] stalled_q;

  wire overdue = stalled_q >= timeout_i;
  wire timed_out = busy_o && !progress_i && overdue;

  always @* begin
    state_d = state_q;
    error_d = error_o;
    case (state_q)
      IDLE: if (start_i) {state_d, error_d} = {quiet_i ? RUN : WAIT, `DN_ERROR_NONE};
      WAIT: begin
        if (abort_i) {state_d, error_d} = {DRAIN, `DN_ERROR_ABORTED};
        else if (quiet_i) state_d = RUN;
      end
      RUN: begin
        error_d = abort_i ? `DN_ERROR_ABORTED : fault_i;
        if (end_i || error_d != `DN_ERROR_NONE) state_d = DRAIN;
      end
      DRAIN: begin
        if (error_o == `DN_ERROR_NONE && fault_i == `DN_ERROR_PROTOCOL_ERROR) error_d = fault_i;
        if (quiet_i) state_d = IDLE;
      end
    endcase
    if (timed_out) {state_d, error_d} = {IDLE, `DN_ERROR_TIMEOUT};
  end

  assign busy_o = state_q != IDLE;
  assign running_o = state_q == RUN;
  // The same as entering RUN, spelt out so that no path leads here from fault_i or progress_i.
  // Outside a run, nothing makes progress while all is quiet.
  assign begin_o = quiet_i && (state_q == IDLE ? start_i : state_q == WAIT && !abort_i && !overdue);
  assign finish_o = timed_out || state_q == DRAIN && quiet_i;

  always @(posedge clk_i) begin
    stalled_q <= !busy_o || progress_i ? 32'd0 : stalled_q + 1'b1;
    if (!rst_ni) begin
      {state_q, error_o, resident_o} <= {IDLE, `DN_ERROR_NONE, 1'b0};
    end else begin
      {state_q, error_o} <= {state_d, error_d};
      if (program_written_i) resident_o <= 1'b0;
      else if (finish_o) resident_o <= error_d == `DN_ERROR_NONE;
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_run_control.vh"
`endif
endmodule

`default_nettype wire
