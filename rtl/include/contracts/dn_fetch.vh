// The contract of dn_fetch.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

wire [23:0] unread = arrived_q - read_q;

`DN_CONTRACT(!take_i || valid_o, "only an instruction on offer is taken")
`DN_CONTRACT(running_i || !valid_o && !request_o, "nothing is offered or asked for outside a run")
`DN_CONTRACT(!(running_i && beat_i) || unread < SIZE, "the ring loses no beat that is unread")
`DN_CONTRACT(!running_i || part_q == 0 || instruction_o[`DN_ANY_OPCODE] == `DN_OPCODE_JOB,
             "only a JOB takes more than one beat")
// verilator coverage_on
