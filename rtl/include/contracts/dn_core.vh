// The contract of dn_core.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

wire [6:0] uses = events_o[6:0];
reg was_finishing, was_idle;
always @(posedge clk_i) begin
  {was_finishing, was_idle} <= {rst_ni && finish_o, reader_idle && writer_idle && engine_idle};
end

`DN_CONTRACT(uses != 0 && (uses & uses - 1'b1) == 0, "a clock is counted exactly once")
`DN_CONTRACT(!(fetch && taken), "no instruction starts while more of the program is asked for")
`DN_CONTRACT(offered || !(awaits_load || awaits_store || awaits_job),
             "only an instruction on offer waits")
`DN_CONTRACT(!was_finishing || was_idle || error_o == `DN_ERROR_TIMEOUT,
             "a run ends with every unit idle, unless it times out")
// verilator coverage_on
