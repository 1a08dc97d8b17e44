// Hands instructions, in order, to the reader, the writer and the engine, which then run side by
// side.
//
// Each instruction says how many earlier loads, stores and jobs may still be unfinished when it
// starts. It can only wait for what is already under way, so no program can deadlock. END waits
// for everything.
`default_nettype none
`include "dn_isa.vh"

module dn_dispatch #(
    parameter WEIGHT_BITS = 8,
    parameter W_ROWS      = 240,
    parameter NTS         = 4
) (
    input  wire                clk_i,
    input  wire                running_i,
    input  wire                valid_i,
    input  wire [`DN_BITS_JOB] instruction_i,
    output wire                take_o,
    output wire                illegal_o,
    output wire                end_o,
    // The three units
    input  wire                load_ready_i,
    output wire                load_start_o,
    input  wire                load_done_i,
    input  wire                store_ready_i,
    output wire                store_start_o,
    input  wire                store_done_i,
    input  wire                job_ready_i,
    output wire                job_start_o,
    input  wire                job_done_i,
    // What holds up the instruction on offer
    output wire                awaits_load_o,
    output wire                awaits_store_o,
    output wire                awaits_job_o
);
  // A line must hold two pixels.
  localparam [1:0] WIDEST_PAIRS =
      NTS == 4 ? `DN_PAIRS_OF16 : NTS == 2 ? `DN_PAIRS_OF8 : `DN_PAIRS_NONE;

  wire is_load = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_LOAD;
  wire is_store = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_STORE;
  wire is_job = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_JOB;
  wire is_end = instruction_i[`DN_ANY_OPCODE] == `DN_OPCODE_END;

  wire [1:0] target = instruction_i[`DN_TRANSFER_TARGET];
  wire may_have_six_bits = WEIGHT_BITS == 8 && target == `DN_TARGET_WEIGHTS;
  wire clean = instruction_i[`DN_TRANSFER_RESERVED] == 0 &&
      (may_have_six_bits || !instruction_i[`DN_TRANSFER_SIX_BITS]);
  wire legal_load = is_load && clean &&
      (target != `DN_TARGET_WEIGHTS || instruction_i[`DN_TRANSFER_LOCAL] < W_ROWS[13:0]);
  wire legal_store = is_store && clean && target == `DN_TARGET_FEATURES &&
      instruction_i[`DN_TRANSFER_REGION] >= `DN_REGION_OUTPUT;
  wire legal_job = is_job && instruction_i[`DN_JOB_RESERVED] == 0 &&
      instruction_i[`DN_JOB_REDUCE] <= `DN_REDUCE_FOLD &&
      instruction_i[`DN_JOB_PAIRS] <= WIDEST_PAIRS &&
      instruction_i[`DN_JOB_W_ROW] < W_ROWS[11:0];
  wire unused_operands = &instruction_i;

  // Unfinished work. The reader and the writer each hold a transfer more than they have bursts in
  // flight, and jobs start at least four clocks apart.
  wire [3:0] loads;
  wire [4:0] stores;
  wire [2:0] jobs;

  dn_tally #(
      .MOST(9)
  ) u_loads (
      .clk_i  (clk_i),
      .clear_i(!running_i),
      .up_i   (load_start_o),
      .down_i (load_done_i),
      .count_o(loads)
  );

  dn_tally #(
      .MOST(17)
  ) u_stores (
      .clk_i  (clk_i),
      .clear_i(!running_i),
      .up_i   (store_start_o),
      .down_i (store_done_i),
      .count_o(stores)
  );

  dn_tally #(
      .MOST(6)
  ) u_jobs (
      .clk_i  (clk_i),
      .clear_i(!running_i),
      .up_i   (job_start_o),
      .down_i (job_done_i),
      .count_o(jobs)
  );

  wire on_loads = loads > (is_end ? 4'd0 : instruction_i[`DN_ANY_WAIT_LOADS]);
  wire on_stores = stores > {1'b0, is_end ? 4'd0 : instruction_i[`DN_ANY_WAIT_STORES]};
  wire on_jobs = {1'b0, jobs} > (is_end ? 4'd0 : instruction_i[`DN_ANY_WAIT_JOBS]);

  assign awaits_load_o = valid_i && (on_loads || is_load && !load_ready_i);
  assign awaits_store_o = valid_i && (on_stores || is_store && !store_ready_i);
  assign awaits_job_o = valid_i && (on_jobs || is_job && !job_ready_i);
  assign illegal_o = valid_i && !(legal_load || legal_store || legal_job || is_end);

  // Each start is spelt out, so that no path leads to it from another unit's readiness.
  wire due = valid_i && !on_loads && !on_stores && !on_jobs;
  assign load_start_o = due && legal_load && load_ready_i;
  assign store_start_o = due && legal_store && store_ready_i;
  assign job_start_o = due && legal_job && job_ready_i;
  assign end_o = due && is_end;
  assign take_o = load_start_o || store_start_o || job_start_o || end_o;
endmodule

`default_nettype wire
