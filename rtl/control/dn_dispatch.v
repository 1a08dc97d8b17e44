// Hands instructions, in order, to the reader, the writer and the engine, which then run side by
// side.
//
// Each instruction says how many earlier loads, stores and jobs may still be unfinished when it
// starts. It can only wait for what is already under way, so no program can deadlock. END waits
// for everything.
`default_nettype none
`include "dn_isa.vh"

module dn_dispatch #(
    parameter W_ROWS = 240
) (
    input  wire         clk_i,
    input  wire         running_i,
    input  wire         valid_i,
    input  wire [511:0] instruction_i,
    output wire         take_o,
    output wire         illegal_o,
    output wire         end_o,
    // The three units
    input  wire         load_ready_i,
    output wire         load_start_o,
    input  wire         load_done_i,
    input  wire         store_ready_i,
    output wire         store_start_o,
    input  wire         store_done_i,
    input  wire         job_ready_i,
    output wire         job_start_o,
    input  wire         job_done_i,
    // What holds up the instruction on offer
    output wire         awaits_load_o,
    output wire         awaits_store_o,
    output wire         awaits_job_o
);
  wire is_load = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_LOAD;
  wire is_store = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_STORE;
  wire is_job = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_JOB;
  wire is_end = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_END;

  wire [1:0] target = instruction_i[`DN_TRANSFER_TARGET];
  wire clean = instruction_i[`DN_TRANSFER_RESERVED] == 0;
  wire legal_load = is_load && clean &&
      (target != `DN_TARGET_WEIGHTS || instruction_i[`DN_TRANSFER_LOCAL] < W_ROWS[13:0]);
  wire legal_store = is_store && clean && target == `DN_TARGET_FEATURES &&
      instruction_i[`DN_TRANSFER_REGION] >= `DN_REGION_OUTPUT;
  wire legal_job = is_job && instruction_i[`DN_JOB_RESERVED] == 0 &&
      instruction_i[`DN_JOB_FEED] <= `DN_FEED_DEPTHWISE &&
      instruction_i[`DN_JOB_REDUCE] <= `DN_REDUCE_ALL &&
      instruction_i[`DN_JOB_PAIRS] <= `DN_PAIRS_OF16 &&
      instruction_i[`DN_JOB_W_ROW] < W_ROWS[11:0];
  wire unused_operands = &instruction_i;

  // Unfinished work. The writer can hold 17 stores, the others less.
  reg [4:0] loads_q, stores_q, jobs_q;

  function over(input [4:0] unfinished, input [3:0] allowed, input none_allowed);
    over = unfinished > (none_allowed ? 5'd0 : {1'b0, allowed});
  endfunction

  assign awaits_load_o = valid_i &&
      (over(loads_q, instruction_i[`DN_ANY_WAIT_LOADS], is_end) || is_load && !load_ready_i);
  assign awaits_store_o = valid_i &&
      (over(stores_q, instruction_i[`DN_ANY_WAIT_STORES], is_end) || is_store && !store_ready_i);
  assign awaits_job_o = valid_i &&
      (over(jobs_q, instruction_i[`DN_ANY_WAIT_JOBS], is_end) || is_job && !job_ready_i);

  assign illegal_o = valid_i && !(legal_load || legal_store || legal_job || is_end);
  assign take_o = valid_i && !illegal_o && !awaits_load_o && !awaits_store_o && !awaits_job_o;
  assign load_start_o = take_o && is_load;
  assign store_start_o = take_o && is_store;
  assign job_start_o = take_o && is_job;
  assign end_o = take_o && is_end;

  always @(posedge clk_i) begin
    if (!running_i) begin
      {loads_q, stores_q, jobs_q} <= 0;
    end else begin
      loads_q  <= loads_q + {4'd0, load_start_o} - {4'd0, load_done_i};
      stores_q <= stores_q + {4'd0, store_start_o} - {4'd0, store_done_i};
      jobs_q   <= jobs_q + {4'd0, job_start_o} - {4'd0, job_done_i};
    end
  end
endmodule

`default_nettype wire
