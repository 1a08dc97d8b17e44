// The accelerator without its registers: the sequencer, the two halves of the AXI master, and the
// engine. Addresses and sizes are in 16-byte beats. dn_top describes the parameters.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"

module dn_core #(
    parameter WEIGHT_BITS   = 8,
    parameter W_ROWS        = 240,
    parameter FMAP_BYTES    = 131072,
    parameter OUT_BYTES     = 32768,
    parameter SLOTS         = 128,
    parameter PARAM_ROWS    = 128,
    parameter PROGRAM_BEATS = 1024,
    parameter NTS           = 4,
    parameter MAX_BURST     = 256,
    parameter HOLD_WEIGHTS  = 1,
    parameter ONE_PORT      = 0,
    parameter DEEP          = 0
) (
    input  wire                     clk_i,
    input  wire                     rst_ni,
    // From the registers
    input  wire                     start_i,
    input  wire                     reset_state_i,
    input  wire                     signed_input_i,
    input  wire                     abort_i,
    input  wire                     program_written_i,
    input  wire [             27:0] program_i,
    input  wire [             27:0] input_i,
    input  wire [             27:0] output_i,
    input  wire [             27:0] output_size_i,
    input  wire [             27:0] scratch_i,
    input  wire [             27:0] scratch_size_i,
    input  wire [             31:0] timeout_i,
    input  wire [             45:0] config_i,
    // To the registers
    output wire                     busy_o,
    output wire                     finish_o,
    output wire [              3:0] error_o,
    output wire                     resident_o,
    output wire [             23:0] pc_o,
    output wire [             10:0] events_o,
    // AXI
    output wire                     arvalid_o,
    input  wire                     arready_i,
    output wire [             31:0] araddr_o,
    output wire [              7:0] arlen_o,
    input  wire                     rvalid_i,
    output wire                     rready_o,
    input  wire [`DN_BEAT_BITS-1:0] rdata_i,
    input  wire                     rlast_i,
    input  wire                     rerror_i,
    output wire                     awvalid_o,
    input  wire                     awready_i,
    output wire [             31:0] awaddr_o,
    output wire [              7:0] awlen_o,
    output wire                     wvalid_o,
    input  wire                     wready_i,
    output wire [`DN_BEAT_BITS-1:0] wdata_o,
    output wire                     wlast_o,
    input  wire                     bvalid_i,
    output wire                     bready_o,
    input  wire                     berror_i
);
  // The bits of an address on chip that can matter, to a LOAD and to a STORE.
  localparam LOAD_BITS = $clog2((FMAP_BYTES / `DN_BEAT - 1 | W_ROWS - 1 | PARAM_ROWS - 1) + 1);
  localparam STORE_BITS = $clog2(OUT_BYTES / `DN_BEAT);

  wire run_begins, running, run_ends;
  wire bad_header, bad_config, ran_off, illegal, read_error, write_error, out_of_bounds;
  wire read_violation, write_violation;
  wire reader_idle, reader_ready, reader_progress, writer_idle, writer_progress, engine_idle;
  wire offered, taken, load_start, store_ready, store_start, store_done;
  wire job_ready, job_start, job_done, awaits_load, awaits_store, awaits_job;
  wire [`DN_BITS_JOB] instruction;
  wire [13:0] local_addr = instruction[`DN_TRANSFER_LOCAL];
  wire unused_high_bits = &local_addr;

  // A beat from memory belongs to the program or to a LOAD.
  wire beat_offered, beat, beat_first, beat_last, engine_ready;
  wire beat_is_program, beat_is_signed, beat_six_bits;
  wire [1:0] beat_target;
  wire [LOAD_BITS-1:0] beat_local;
  wire program_beat = beat && beat_is_program;
  wire load_beat = beat && !beat_is_program;

  wire [3:0] fault = read_violation || write_violation ? `DN_ERROR_PROTOCOL_ERROR :
                     read_error ? `DN_ERROR_READ_ERROR :
                     write_error ? `DN_ERROR_WRITE_ERROR :
                     out_of_bounds ? `DN_ERROR_OUT_OF_BOUNDS :
                     bad_header ? `DN_ERROR_BAD_HEADER :
                     bad_config ? `DN_ERROR_BAD_CONFIG :
                     illegal || ran_off ? `DN_ERROR_ILLEGAL_INSTRUCTION : `DN_ERROR_NONE;

  dn_run_control u_run_control (
      .clk_i            (clk_i),
      .rst_ni           (rst_ni),
      .start_i          (start_i),
      .abort_i          (abort_i),
      .program_written_i(program_written_i),
      .timeout_i        (timeout_i),
      .busy_o           (busy_o),
      .finish_o         (finish_o),
      .error_o          (error_o),
      .resident_o       (resident_o),
      .begin_o          (run_begins),
      .running_o        (running),
      .quiet_i          (reader_idle && writer_idle && engine_idle),
      .progress_i       (reader_progress || writer_progress || taken || job_done),
      .end_i            (run_ends),
      .fault_i          (fault)
  );

  wire fetch;
  wire [23:0] fetch_offset;
  wire [15:0] fetch_beats;
  dn_fetch #(
      .PROGRAM_BEATS(PROGRAM_BEATS)
  ) u_fetch (
      .clk_i           (clk_i),
      .rst_ni          (rst_ni),
      .begin_i         (run_begins),
      .warm_i          (resident_o),
      .reset_state_i   (reset_state_i),
      .running_i       (running),
      .config_i        (config_i),
      .bad_header_o    (bad_header),
      .bad_config_o    (bad_config),
      .ran_off_o       (ran_off),
      .request_o       (fetch),
      .request_offset_o(fetch_offset),
      .request_beats_o (fetch_beats),
      .grant_i         (fetch && reader_ready),
      .beat_i          (program_beat),
      .beat_data_i     (rdata_i),
      .valid_o         (offered),
      .instruction_o   (instruction),
      .pc_o            (pc_o),
      .take_i          (taken)
  );

  dn_dispatch #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .W_ROWS     (W_ROWS),
      .NTS        (NTS)
  ) u_dispatch (
      .clk_i         (clk_i),
      .running_i     (running),
      .valid_i       (offered),
      .instruction_i (instruction),
      .take_o        (taken),
      .illegal_o     (illegal),
      .end_o         (run_ends),
      .load_ready_i  (reader_ready),
      .load_start_o  (load_start),
      .load_done_i   (load_beat && beat_last),
      .store_ready_i (store_ready),
      .store_start_o (store_start),
      .store_done_i  (store_done),
      .job_ready_i   (job_ready),
      .job_start_o   (job_start),
      .job_done_i    (job_done),
      .awaits_load_o (awaits_load),
      .awaits_store_o(awaits_store),
      .awaits_job_o  (awaits_job)
  );

  wire [1:0] region = fetch ? `DN_REGION_IMAGE : instruction[`DN_TRANSFER_REGION];
  wire [27:0] base = region == `DN_REGION_IMAGE ? program_i :
                     region == `DN_REGION_INPUT ? input_i :
                     region == `DN_REGION_OUTPUT ? output_i : scratch_i;

  wire is_signed = signed_input_i && region == `DN_REGION_INPUT;
  wire [4:0] kind = {
    fetch, is_signed, instruction[`DN_TRANSFER_SIX_BITS], instruction[`DN_TRANSFER_TARGET]
  };

  dn_reader #(
      .TAG_BITS (5 + LOAD_BITS),
      .MAX_BURST(MAX_BURST)
  ) u_reader (
      .clk_i         (clk_i),
      .rst_ni        (rst_ni),
      .halt_i        (!running),
      .idle_o        (reader_idle),
      .error_o       (read_error),
      .violation_o   (read_violation),
      .progress_o    (reader_progress),
      .start_i       (load_start || fetch && reader_ready),
      .ready_o       (reader_ready),
      .base_i        (base),
      .offset_i      (fetch ? {4'd0, fetch_offset} : instruction[`DN_TRANSFER_OFFSET]),
      .beats_i       (fetch ? fetch_beats : instruction[`DN_TRANSFER_BEATS]),
      .rows_i        (fetch ? 14'd0 : instruction[`DN_TRANSFER_ROWS]),
      .stride_i      (instruction[`DN_TRANSFER_STRIDE]),
      .tag_i         ({kind, local_addr[LOAD_BITS-1:0]}),
      .beat_offered_o(beat_offered),
      .beat_ready_i  (beat_is_program || engine_ready),
      .beat_o        (beat),
      .beat_first_o  (beat_first),
      .beat_last_o   (beat_last),
      .beat_tag_o    ({beat_is_program, beat_is_signed, beat_six_bits, beat_target, beat_local}),
      .arvalid_o     (arvalid_o),
      .arready_i     (arready_i),
      .araddr_o      (araddr_o),
      .arlen_o       (arlen_o),
      .rvalid_i      (rvalid_i),
      .rready_o      (rready_o),
      .rlast_i       (rlast_i),
      .rerror_i      (rerror_i)
  );

  wire to_output = instruction[`DN_TRANSFER_REGION] == `DN_REGION_OUTPUT;
  wire store_read;
  wire [STORE_BITS-1:0] store_addr;
  wire [`DN_BEAT_BITS-1:0] store_data;
  dn_writer #(
      .LOCAL_BITS(STORE_BITS),
      .MAX_BURST (MAX_BURST)
  ) u_writer (
      .clk_i          (clk_i),
      .rst_ni         (rst_ni),
      .halt_i         (!running),
      .idle_o         (writer_idle),
      .done_o         (store_done),
      .error_o        (write_error),
      .violation_o    (write_violation),
      .out_of_bounds_o(out_of_bounds),
      .progress_o     (writer_progress),
      .start_i        (store_start),
      .ready_o        (store_ready),
      .base_i         (to_output ? output_i : scratch_i),
      .size_i         (to_output ? output_size_i : scratch_size_i),
      .offset_i       (instruction[`DN_TRANSFER_OFFSET]),
      .beats_i        (instruction[`DN_TRANSFER_BEATS]),
      .rows_i         (instruction[`DN_TRANSFER_ROWS]),
      .stride_i       (instruction[`DN_TRANSFER_STRIDE]),
      .local_i        (local_addr[STORE_BITS-1:0]),
      .read_o         (store_read),
      .read_addr_o    (store_addr),
      .read_data_i    (store_data),
      .awvalid_o      (awvalid_o),
      .awready_i      (awready_i),
      .awaddr_o       (awaddr_o),
      .awlen_o        (awlen_o),
      .wvalid_o       (wvalid_o),
      .wready_i       (wready_i),
      .wdata_o        (wdata_o),
      .wlast_o        (wlast_o),
      .bvalid_i       (bvalid_i),
      .bready_o       (bready_o),
      .berror_i       (berror_i)
  );

  wire computing, filling, widening;
  dn_engine #(
      .WEIGHT_BITS (WEIGHT_BITS),
      .W_ROWS      (W_ROWS),
      .FMAP_BYTES  (FMAP_BYTES),
      .OUT_BYTES   (OUT_BYTES),
      .SLOTS       (SLOTS),
      .PARAM_ROWS  (PARAM_ROWS),
      .NTS         (NTS),
      .HOLD_WEIGHTS(HOLD_WEIGHTS),
      .ONE_PORT    (ONE_PORT),
      .DEEP        (DEEP),
      .LOCAL_BITS  (LOAD_BITS)
  ) u_engine (
      .clk_i          (clk_i),
      .rst_ni         (rst_ni),
      .halt_i         (!running),
      .idle_o         (engine_idle),
      .job_start_i    (job_start),
      .job_i          (instruction[`DN_BITS_BODY]),
      .job_gap_i      (instruction[`DN_JOB_GAP]),
      .job_ready_o    (job_ready),
      .job_done_o     (job_done),
      .computing_o    (computing),
      .filling_o      (filling),
      .widening_o     (widening),
      .load_offered_i (beat_offered && !beat_is_program),
      .load_i         (load_beat),
      .load_ready_o   (engine_ready),
      .load_target_i  (beat_target),
      .load_six_bits_i(beat_six_bits),
      .load_first_i   (beat_first),
      .load_local_i   (beat_local),
      .load_data_i    (rdata_i ^ {`DN_BEAT{beat_is_signed, 7'd0}}),
      .store_i        (store_read),
      .store_addr_i   (store_addr),
      .store_data_o   (store_data)
  );

  // Every clock of a run is exactly one of events 0 to 6.
  wire stopped = !(computing || filling || widening);
  wire on_load = stopped && awaits_load;
  wire on_store = stopped && !awaits_load && awaits_store;
  wire on_pipeline = stopped && !awaits_load && !awaits_store && awaits_job;
  wire on_dispatch = stopped && !awaits_load && !awaits_store && !awaits_job;

  assign events_o = {
    wvalid_o && wready_i,
    load_beat && beat_target == `DN_TARGET_FEATURES,
    load_beat && beat_target != `DN_TARGET_FEATURES,
    program_beat,
    on_dispatch,
    on_store,
    on_load,
    on_pipeline,
    widening,
    filling,
    computing
  };

`ifndef SYNTHESIS
  `include "contracts/dn_core.vh"
`endif
endmodule

`default_nettype wire
