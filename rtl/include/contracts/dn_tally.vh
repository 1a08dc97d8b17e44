// The contract of dn_tally.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(clear_i)

`DN_CONTRACT(!(up_i && !down_i && count_o == MOST[BITS-1:0]), "a tally stays within MOST")
`DN_CONTRACT(!(down_i && !up_i && count_o == 0), "only what has begun can end")
// verilator coverage_on
