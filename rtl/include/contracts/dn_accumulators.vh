// The contract of dn_accumulators.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg [2+DEEP:1] results;
reg was_adding;
reg [ELEMENTS*32-1:0] last_acc;
always @(posedge clk_i) begin
  results <= rst_ni ? {results[1+DEEP:1], valid_i && result_i} : 0;
  {was_adding, last_acc} <= {!rst_ni || adding, acc_o};
end

`DN_CONTRACT(valid_o == results[2+DEEP], "valid_o follows valid_i by its latency")
`DN_CONTRACT(was_adding || acc_o == last_acc, "acc_o holds between steps")
// verilator coverage_on
