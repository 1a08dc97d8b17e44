// The contract of dn_reader.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

`DN_CONTRACT(!idle_o || ready_o && !arvalid_o && !due, "an idle reader has nothing to do")
// verilator coverage_on
