// The compute pipeline and its memories. It runs one job after another and never stalls.
//
//   stage 0  step through the loops        5  accumulate
//         1  read the feature map          6  add NTs, scale
//         2  order and pad the run         7  shift, clip, look up
//         3  assign X-bus and w-bus        8  pool
//         4  multiply and sum              9  write
//
// A suffix _sN names the stage that a signal belongs to. A stage takes one clock. With DEEP, stage
// 4 takes three, and all others but 3 and 6 take two.
//
// Nothing here checks that a step reads what an earlier one has yet to write: the program does,
// through job_gap_i, the least number of empty clocks before the job. halt_i drops the job and lets
// the pipeline run dry.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_engine #(
    parameter WEIGHT_BITS  = 8,
    parameter W_ROWS       = 240,
    parameter FMAP_BYTES   = 131072,
    parameter OUT_BYTES    = 32768,
    parameter SLOTS        = 128,
    parameter PARAM_ROWS   = 128,
    parameter NTS          = 4,
    parameter HOLD_WEIGHTS = 1,
    parameter ONE_PORT     = 0,
    parameter DEEP         = 0,
    parameter LOCAL_BITS   = 13   // enough for a beat of the feature map, and for any row
) (
    input  wire                                  clk_i,
    input  wire                                  rst_ni,
    input  wire                                  halt_i,
    output wire                                  idle_o,
    // Jobs
    input  wire                                  job_start_i,
    input  wire [                 `DN_BITS_BODY] job_i,
    input  wire [                           3:0] job_gap_i,
    output wire                                  job_ready_o,
    output wire                                  job_done_o,  // its last result is being written
    // What stage 0 does in this clock: at most one of these
    output wire                                  computing_o,
    output wire                                  filling_o,
    output wire                                  widening_o,
    // Loads. A beat stays on offer until load_ready_o, and load_i marks that clock. load_local_i
    // goes with the first beat.
    input  wire                                  load_offered_i,
    input  wire                                  load_i,
    output wire                                  load_ready_o,
    input  wire [                           1:0] load_target_i,
    input  wire                                  load_six_bits_i,
    input  wire                                  load_first_i,
    input  wire [                LOCAL_BITS-1:0] load_local_i,
    input  wire [             `DN_BEAT_BITS-1:0] load_data_i,
    // Stores
    input  wire                                  store_i,
    input  wire [$clog2(OUT_BYTES/`DN_BEAT)-1:0] store_addr_i,
    output wire [             `DN_BEAT_BITS-1:0] store_data_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam W_BITS = $clog2(W_ROWS);
  localparam SLOT_BITS = $clog2(SLOTS);
  localparam PARAM_BITS = $clog2(PARAM_ROWS);
  localparam ACCUMULATORS = `DN_ACCUMULATORS(NTS);
  localparam LINE = `DN_LINE(NTS);
  localparam LINE_LOG = $clog2(LINE);
  localparam READ_BITS = $clog2(FMAP_BYTES);
  localparam WRITE_BITS = $clog2(FMAP_BYTES > OUT_BYTES ? FMAP_BYTES : OUT_BYTES);
  localparam PORTS = ONE_PORT != 0 ? 1 : 2;

  // Steps

  wire read_s1, from_line_s1, row_inside_s1, read_s2, new_pass_s2, new_row_s2, compute_s2;
  wire upper_s2, weights_s2;
  wire biases_s4, compute_s4, acc_sel_s4, keep_s4, scales_s5, sixteen_s6, second_s6;
  wire result_s7, wide_s7, use_table_s7, pool_first_s7, write_s9, outbound_s9;
  wire [$clog2(`DN_TABLES)-1:0] table_s7, look_up_table_s7;
  wire [READ_BITS-1:0] addr_s1;
  wire [19:0] column_s1, limit_s1;
  wire [7:0] span_s1, pad_s1, low_s7, high_s7;
  wire [2:0] feed_s2, reduce_s4, shift_s4;
  wire [LINE_LOG-1:0] start_s2;
  wire [20:0] offsets_s2;
  wire [W_BITS-1:0] w_row_s2;
  wire [PARAM_BITS-1:0] bias_row_s4, scale_row_s5;
  wire [NTS-1:0] results_s4, results_s6, look_up_s7;
  wire [1:0] narrow_s4, part_s7, pairs_s7;
  wire [SLOT_BITS-1:0] slot_s4;
  wire [WRITE_BITS-1:0] out_addr_s9;
  wire [LINE-1:0] mask_s9;

  wire job_ready, scrubbing;
  assign job_ready_o = job_ready && !scrubbing;

  dn_steps #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .W_ROWS     (W_ROWS),
      .SLOTS      (SLOTS),
      .PARAM_ROWS (PARAM_ROWS),
      .NTS        (NTS),
      .READ_BITS  (READ_BITS),
      .WRITE_BITS (WRITE_BITS),
      .DEEP       (DEEP)
  ) u_steps (
      .clk_i          (clk_i),
      .rst_ni         (rst_ni),
      .halt_i         (halt_i),
      .idle_o         (idle_o),
      .job_start_i    (job_start_i),
      .job_i          (job_i),
      .job_gap_i      (job_gap_i),
      .job_ready_o    (job_ready),
      .job_done_o     (job_done_o),
      .computing_o    (computing_o),
      .filling_o      (filling_o),
      .widening_o     (widening_o),
      .read_s1_o      (read_s1),
      .addr_s1_o      (addr_s1),
      .from_line_s1_o (from_line_s1),
      .span_s1_o      (span_s1),
      .row_inside_s1_o(row_inside_s1),
      .column_s1_o    (column_s1),
      .limit_s1_o     (limit_s1),
      .pad_s1_o       (pad_s1),
      .read_s2_o      (read_s2),
      .new_pass_s2_o  (new_pass_s2),
      .new_row_s2_o   (new_row_s2),
      .compute_s2_o   (compute_s2),
      .upper_s2_o     (upper_s2),
      .feed_s2_o      (feed_s2),
      .start_s2_o     (start_s2),
      .offsets_s2_o   (offsets_s2),
      .weights_s2_o   (weights_s2),
      .w_row_s2_o     (w_row_s2),
      .biases_s4_o    (biases_s4),
      .bias_row_s4_o  (bias_row_s4),
      .scales_s5_o    (scales_s5),
      .scale_row_s5_o (scale_row_s5),
      .compute_s4_o   (compute_s4),
      .acc_sel_s4_o   (acc_sel_s4),
      .keep_s4_o      (keep_s4),
      .results_s4_o   (results_s4),
      .reduce_s4_o    (reduce_s4),
      .shift_s4_o     (shift_s4),
      .narrow_s4_o    (narrow_s4),
      .slot_s4_o      (slot_s4),
      .sixteen_s6_o   (sixteen_s6),
      .second_s6_o    (second_s6),
      .result_s7_o    (result_s7),
      .wide_s7_o      (wide_s7),
      .part_s7_o      (part_s7),
      .low_s7_o       (low_s7),
      .high_s7_o      (high_s7),
      .use_table_s7_o (use_table_s7),
      .table_s7_o     (table_s7),
      .pairs_s7_o     (pairs_s7),
      .pool_first_s7_o(pool_first_s7),
      .write_s9_o     (write_s9),
      .outbound_s9_o  (outbound_s9),
      .out_addr_s9_o  (out_addr_s9),
      .mask_s9_o      (mask_s9)
  );

  // Memories. Where a load and the pipeline want the same port, the load waits.

  wire fmap_ready, tables_ready;
  wire port_taken = load_target_i == `DN_TARGET_WEIGHTS ? weights_s2 : biases_s4 || scales_s5;
  assign load_ready_o = load_target_i == `DN_TARGET_FEATURES ? fmap_ready :
                        load_target_i == `DN_TARGET_TABLE ? tables_ready :
                        !(PORTS == 1 && port_taken);

  wire [`DN_RUN(NTS)/`DN_WORD-1:0] words_s1;
  wire [READ_BITS-LINE_LOG-1:0] line_s1;
  wire [`DN_BANKS*LINE*8-1:0] banks_s2;
  wire [LINE*8-1:0] result_s9;
  dn_feature_maps #(
      .FMAP_BYTES(FMAP_BYTES),
      .OUT_BYTES (OUT_BYTES),
      .NTS       (NTS),
      .DEEP      (DEEP)
  ) u_feature_maps (
      .clk_i            (clk_i),
      .rst_ni           (rst_ni),
      .scrubbing_o      (scrubbing),
      .result_valid_i   (write_s9),
      .result_outbound_i(outbound_s9),
      .result_addr_i    (out_addr_s9),
      .result_mask_i    (mask_s9),
      .result_i         (result_s9),
      .load_i           (load_i && load_target_i == `DN_TARGET_FEATURES),
      .load_ready_o     (fmap_ready),
      .load_first_i     (load_first_i),
      .load_addr_i      (load_local_i[$clog2(FMAP_BYTES/`DN_BEAT)-1:0]),
      .load_data_i      (load_data_i),
      .read_i           (words_s1),
      .read_line_i      (line_s1),
      .banks_o          (banks_s2),
      .store_i          (store_i),
      .store_addr_i     (store_addr_i),
      .store_data_o     (store_data_o)
  );

  wire [`DN_LANES(NTS)*CODE_BITS-1:0] codes_s3;
  dn_weights #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .W_ROWS     (W_ROWS),
      .NTS        (NTS),
      .PORTS      (PORTS),
      .DEEP       (DEEP)
  ) u_weights (
      .clk_i          (clk_i),
      .load_i         (load_i && load_target_i == `DN_TARGET_WEIGHTS),
      .load_six_bits_i(load_six_bits_i),
      .load_first_i   (load_first_i),
      .load_row_i     (load_local_i[W_BITS-1:0]),
      .load_data_i    (load_data_i),
      .read_i         (weights_s2),
      .read_row_i     (w_row_s2),
      .codes_o        (codes_s3)
  );

  wire [ACCUMULATORS*32-1:0] biases_s5;
  wire [ ACCUMULATORS*7-1:0] scales_s6;
  dn_params #(
      .PARAM_ROWS(PARAM_ROWS),
      .NTS       (NTS),
      .PORTS     (PORTS),
      .DEEP      (DEEP)
  ) u_params (
      .clk_i       (clk_i),
      .load_i      (load_i && load_target_i == `DN_TARGET_PARAMS),
      .load_first_i(load_first_i),
      .load_row_i  (load_local_i[PARAM_BITS-1:0]),
      .load_data_i (load_data_i),
      .bias_read_i (biases_s4),
      .bias_row_i  (bias_row_s4),
      .biases_o    (biases_s5),
      .scale_read_i(scales_s5),
      .scale_row_i (scale_row_s5),
      .scales_o    (scales_s6)
  );

  wire [LINE*8-1:0] bytes_s7, entries_s8;
  dn_tables #(
      .COUNT(ACCUMULATORS)
  ) u_tables (
      .clk_i       (clk_i),
      .load_i      (load_offered_i && load_target_i == `DN_TARGET_TABLE),
      .load_ready_o(tables_ready),
      .load_first_i(load_first_i),
      .load_table_i(load_local_i[$clog2(`DN_TABLES)-1:0]),
      .load_data_i (load_data_i),
      .read_i      (look_up_s7),
      .read_table_i(look_up_table_s7),
      .indices_i   (bytes_s7),
      .entries_o   (entries_s8)
  );

  // Datapath

  wire [`DN_RUN(NTS)*8-1:0] run_s3;
  dn_run_fetch #(
      .NTS      (NTS),
      .ADDR_BITS(READ_BITS),
      .DEEP     (DEEP)
  ) u_run_fetch (
      .clk_i       (clk_i),
      .valid_i     (read_s1),
      .addr_i      (addr_s1),
      .from_line_i (from_line_s1),
      .span_i      (span_s1),
      .row_inside_i(row_inside_s1),
      .column_i    (column_s1),
      .limit_i     (limit_s1),
      .pad_i       (pad_s1),
      .words_o     (words_s1),
      .line_o      (line_s1),
      .banks_i     (banks_s2),
      .run_o       (run_s3)
  );

  wire [NTS*`DN_WINDOW*8-1:0] windows_s3, shares_s3;
  dn_windows #(
      .NTS(NTS)
  ) u_windows (
      .clk_i    (clk_i),
      .valid_i  (read_s2),
      .start_i  (start_s2),
      .offsets_i(offsets_s2),
      .run_i    (run_s3),
      .windows_o(windows_s3),
      .shares_o (shares_s3)
  );

  wire [`DN_LANES(NTS)*8-1:0] x_s4;
  wire [`DN_LANES(NTS)*CODE_BITS-1:0] codes_s4;
  dn_buses #(
      .WEIGHT_BITS (WEIGHT_BITS),
      .NTS         (NTS),
      .HOLD_WEIGHTS(HOLD_WEIGHTS)
  ) u_buses (
      .clk_i     (clk_i),
      .valid_i   (read_s2),
      .new_pass_i(new_pass_s2),
      .new_row_i (new_row_s2),
      .compute_i (compute_s2),
      .upper_i   (upper_s2),
      .feed_i    (feed_s2),
      .windows_i (windows_s3),
      .shares_i  (shares_s3),
      .codes_i   (codes_s3),
      .x_o       (x_s4),
      .codes_o   (codes_s4)
  );

  wire [ACCUMULATORS*32-1:0] acc_s6;
  dn_array #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .SLOTS      (SLOTS),
      .NTS        (NTS),
      .DEEP       (DEEP)
  ) u_array (
      .clk_i    (clk_i),
      .rst_ni   (rst_ni),
      .valid_i  (compute_s4),
      .x_i      (x_s4),
      .code_i   (codes_s4),
      .reduce_i (reduce_s4),
      .shift_i  (shift_s4),
      .acc_sel_i(acc_sel_s4),
      .keep_i   (keep_s4),
      .results_i(results_s4),
      .narrow_i (narrow_s4),
      .slot_i   (slot_s4),
      .bias_i   (biases_s5),
      .valid_o  (results_s6),
      .acc_o    (acc_s6)
  );

  dn_output_path #(
      .COUNT(ACCUMULATORS),
      .DEEP (DEEP)
  ) u_output_path (
      .clk_i       (clk_i),
      .acc_valid_i (results_s6),
      .acc_i       (acc_s6),
      .scales_i    (scales_s6),
      .sixteen_i   (sixteen_s6),
      .second_i    (second_s6),
      .valid_i     (result_s7),
      .wide_i      (wide_s7),
      .part_i      (part_s7),
      .low_i       (low_s7),
      .high_i      (high_s7),
      .use_table_i (use_table_s7),
      .table_i     (table_s7),
      .pairs_i     (pairs_s7),
      .pool_first_i(pool_first_s7),
      .look_up_o   (look_up_s7),
      .table_o     (look_up_table_s7),
      .bytes_o     (bytes_s7),
      .entries_i   (entries_s8),
      .result_o    (result_s9)
  );

`ifndef SYNTHESIS
  `include "contracts/dn_engine.vh"
`endif
endmodule

`default_nettype wire
