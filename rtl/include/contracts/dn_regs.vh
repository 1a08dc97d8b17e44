// The contract of dn_regs.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_started, was_running;
reg [BUFFERS*28-1:0] last_buffers;
always @(posedge clk_i) begin
  {was_started, was_running} <= {rst_ni && start_o, rst_ni && (start_o || busy_i)};
  last_buffers <= buffers;
end

`DN_CONTRACT(!was_started || busy_i, "the core is busy from the clock after a start")
`DN_CONTRACT(!finish_i || busy_i, "a run finishes in a busy clock")
`DN_CONTRACT(!was_running || buffers == last_buffers, "buffers stand still during a run")
// verilator coverage_on
