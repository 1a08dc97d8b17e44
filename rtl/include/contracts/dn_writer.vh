// The contract of dn_writer.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

`DN_CONTRACT(!idle_o || ready_o && !awvalid_o && !wvalid_o && sent == 0,
             "an idle writer has nothing to do")
// verilator coverage_on
