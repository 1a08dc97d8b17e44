// dn_fetch offers an instruction as fv_dispatch.sv assumes, whatever the program holds.
`default_nettype none
`include "dn_isa.vh"

module fv_fetch (
    input wire         clk, rst_n, begins, warm, reset_state, running, grant, beat, take,
    input wire [ 45:0] configuration,
    input wire [127:0] data
);

  wire request, valid;
  wire [`DN_BITS_JOB] instruction;

  dn_fetch #(.PROGRAM_BEATS(16)) dut (
      .clk_i(clk), .rst_ni(rst_n), .begin_i(begins), .warm_i(warm), .running_i(running),
      .reset_state_i(reset_state),
      .config_i(configuration), .bad_header_o(), .bad_config_o(), .ran_off_o(),
      .request_o(request), .request_offset_o(), .request_beats_o(), .grant_i(grant),
      .beat_i(beat), .beat_data_i(data),
      .valid_o(valid), .instruction_o(instruction), .pc_o(), .take_i(take)
  );

  fv_offer #(1) offer (clk, rst_n, begins, running, request, grant, valid, take, instruction);

  (* hierconn *) wire \dut.full_q ;
  (* hierconn *) wire [1:0] \dut.part_q ;
  reg started = 0, waited = 0, was_resetting;
  always @(posedge clk) was_resetting <= reset_state;
  always @(posedge clk) {started, waited} <= {1'b1, started && valid && !take};

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      assume (!running || reset_state == was_resetting);  // proved in fv_regs.sv
      a_job_waits_and_is_taken : cover (waited && take && instruction[`DN_ANY_OPCODE] == `DN_OPCODE_JOB);
      invariant_whole : assert (!(running && \dut.full_q ) || \dut.part_q == 0);
    end
  end

endmodule
