// The contract of dn_engine.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_started;
always @(posedge clk_i) was_started <= rst_ni && !halt_i && job_start_i;
wire loading_row = load_i && load_first_i && load_target_i == `DN_TARGET_WEIGHTS;
wire [W_BITS:0] rows = W_ROWS[W_BITS:0];

`DN_CONTRACT(!job_start_i || job_ready_o, "a job starts only when the engine is ready")
`DN_CONTRACT(!was_started || read && new_pass, "a job's first step opens a pass")
`DN_CONTRACT(!idle_o || !read && !write_s9 && !job_done_o, "an idle engine has run dry")
`DN_CONTRACT(!write_s9 || !scrubbing, "no result comes while the outbound buffer is cleared")
`DN_CONTRACT(load_i == (load_offered_i && load_ready_o), "a beat is loaded once it can be")
`DN_CONTRACT(!read || {1'b0, w_row} < rows, "a step's row is in the w bank")
`DN_CONTRACT(!loading_row || {1'b0, load_local_i[W_BITS-1:0]} < rows,
             "a load's row is in the w bank")
// verilator coverage_on
