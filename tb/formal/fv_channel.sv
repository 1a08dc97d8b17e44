// The rules of one AXI channel: VALID is low after reset, and once high it stays high, with the
// same payload, until READY. They are asserted of a channel that the design drives (OURS = 1), and
// assumed of one that it receives.
`default_nettype none

module fv_channel #(
    parameter WIDTH = 1,
    parameter OURS  = 1
) (
    input wire             clk,
    input wire             rst_n,
    input wire             valid,
    input wire             ready,
    input wire [WIDTH-1:0] payload
);

  reg was_reset = 0, stalled = 0;
  reg [WIDTH-1:0] offered;

  always @(posedge clk) begin
    was_reset <= !rst_n;
    stalled   <= rst_n && valid && !ready;
    offered   <= payload;
  end

  wire quiet = !was_reset || !valid;
  wire held = !stalled || (valid && payload == offered);

  if (OURS) begin : g_assert
    always @* begin
      quiet_after_reset : assert (quiet);
      held_until_ready : assert (held);
      stall_then_transfer : cover (rst_n && stalled && ready);
    end
  end else begin : g_assume
    always @* assume (quiet && held);
  end

endmodule
