// The contract of dn_steps.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_started;
always @(posedge clk_i) was_started <= rst_ni && !halt_i && job_start_i;

`DN_CONTRACT(!was_started || read && new_pass, "a job's first step opens a pass")
`DN_CONTRACT(!idle_o || !read && !write_s9_o && !job_done_o, "an idle engine has run dry")
`DN_CONTRACT(!read || {1'b0, w_row} < W_ROWS[W_BITS:0], "a step's row is in the w bank")
// verilator coverage_on
