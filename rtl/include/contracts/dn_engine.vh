// The contract of dn_engine.
`include "dn_contract.vh"
// verilator coverage_off
`DN_CONTRACTS_AFTER(!rst_ni)

reg was_in_reset;
always @(posedge clk_i) was_in_reset <= !rst_ni;
wire loading_weights = load_i && load_target_i == `DN_TARGET_WEIGHTS;
wire loading_params = load_i && load_target_i == `DN_TARGET_PARAMS;

`DN_CONTRACT(!job_start_i || job_ready_o, "a job starts only when the engine is ready")
`DN_CONTRACT(!was_in_reset || results_s6 == 0, "a reset drops the steps in the array")
`DN_CONTRACT(!write_s9 || !scrubbing, "no result comes while the outbound buffer is cleared")
`DN_CONTRACT(load_i == (load_offered_i && load_ready_o), "a beat is loaded once it can be")
`DN_CONTRACT(!(loading_weights && load_first_i) ||
             {1'b0, load_local_i[W_BITS-1:0]} < W_ROWS[W_BITS:0], "a load's row is in the w bank")
`DN_CONTRACT(PORTS == 2 ||
             !(loading_weights && weights_s2 || loading_params && (biases_s4 || scales_s5)),
             "a RAM with one port is not read as it is written")
// verilator coverage_on
