// The contract of dn_run_control.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_beginning, was_running;
reg [3:0] first_error;
always @(posedge clk_i) begin
  {was_beginning, was_running} <= {rst_ni && begin_o, rst_ni && running_o};
  first_error <= rst_ni && busy_o ? error_o : `DN_ERROR_NONE;
end
wire timeout_reported = error_d == `DN_ERROR_TIMEOUT;

`DN_CONTRACT(was_beginning == (running_o && !was_running), "begin_o comes just before RUN")
`DN_CONTRACT(!finish_o || quiet_i || timeout_reported, "only a time-out ends a run undrained")
`DN_CONTRACT(first_error == `DN_ERROR_NONE || error_o == first_error ||
             error_o == `DN_ERROR_TIMEOUT, "the first error is the one reported")
// verilator coverage_on
