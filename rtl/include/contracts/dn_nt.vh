// The contract of dn_nt.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg [2:1] results;
reg was_valid;
reg was_summing;
reg [ELEMENTS*32-1:0] last_acc;
always @(posedge clk_i) begin
  results <= rst_ni ? {results[1], accumulates && result_i} : 2'd0;
  {was_valid, was_summing, last_acc} <= {rst_ni && valid_i, !rst_ni || was_valid, acc_o};
end

`DN_CONTRACT(valid_o == results[2], "valid_o follows valid_i by two clocks")
`DN_CONTRACT(was_summing || acc_o == last_acc, "acc_o holds between steps")
// verilator coverage_on
