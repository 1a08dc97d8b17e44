// The contract of dn_bursts.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_stalled;
reg [39:0] offered;
always @(posedge clk_i) {was_stalled, offered} <= {rst_ni && valid_o && !ready_i, addr_o, len_o};
reg was_dropped;
always @(posedge clk_i) was_dropped <= halt_i || out_of_bounds_o;
wire [8:0] last_beat = {1'b0, addr_q[7:0] & MAX_LEN} + {1'b0, len_o};

`DN_CONTRACT(!start_i || ready_o, "a transfer starts only when the last is launched")
`DN_CONTRACT(!launch_o || room_i && !halt_i, "a burst needs room, and no halt")
`DN_CONTRACT(!valid_o || last_beat <= {1'b0, MAX_LEN}, "a burst ends by a multiple of MAX_BURST")
`DN_CONTRACT(!was_stalled || valid_o && offered == {addr_o, len_o}, "no burst is withdrawn")
`DN_CONTRACT(!was_dropped || ready_o, "a halted or out-of-bounds transfer is dropped")
// verilator coverage_on
