// The contract of dn_fifo.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

`DN_CONTRACT(!(push_i && full_o), "no push while full")
`DN_CONTRACT(!(pop_i && empty_o), "no pop while empty")
// verilator coverage_on
