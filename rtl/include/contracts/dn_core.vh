// The contract of dn_core.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

wire [6:0] uses = events_o[6:0];

`DN_CONTRACT(uses != 0 && (uses & uses - 1'b1) == 0, "a clock is counted exactly once")
`DN_CONTRACT(!(fetch && taken), "no instruction starts while more of the program is asked for")
// verilator coverage_on
