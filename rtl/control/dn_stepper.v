// Walks the loop nest of a job, one step a clock. Every layer in every mode is this nest:
//
//   for group                    every accumulator, a row of parameters
//     for line, tap, depth       a pass: one row of weights
//       for x, y                 a step: read a run, accumulate into the next slot
//
// A sweep computes nothing on its first FILL steps down a strip, and skips SKIP steps between
// results. A result stretches its step by PARTS clocks, in which nothing else moves. Each part goes
// a line past the one before or, with planes_i, the second goes plane_step_i past the first.
//
// The outputs are combinational and describe this clock. clear_i puts the nest at its start. It
// is there again after the clock marked last_o, so jobs can follow with no gap.
`default_nettype none
`include "dn_isa.vh"

module dn_stepper #(
    parameter W_ROWS     = 240,
    parameter SLOTS      = 128,
    parameter PARAM_ROWS = 128,
    parameter LINE       = 32,
    parameter READ_BITS  = 17,  // of an address
    parameter WRITE_BITS = 17
) (
    input  wire                          clk_i,
    input  wire                          clear_i,
    input  wire                          start_i,  // job_i changes after this clock,
    input  wire [                   5:0] once_i,  // these loops will have one turn,
    input  wire                          no_fill_i,  // and its first step will compute
    input  wire                          active_i,
    input  wire [        `DN_BITS_LOOPS] job_i,
    input  wire                          planes_i,
    input  wire [                  17:0] plane_step_i,
    output wire                          last_o,
    // What to read
    output wire                          read_o,
    output wire [         READ_BITS-1:0] origin_o,  // the address of row 0, column 0
    output wire [                  19:0] row_o,
    output wire [                  19:0] row_limit_o,
    output wire [                  19:0] column_o,
    output wire [                  19:0] column_limit_o,
    output wire                          new_pass_o,
    // Which rows to read. A RAM holds its answer, so each is read once.
    output wire                          weights_o,
    output wire [    $clog2(W_ROWS)-1:0] w_row_o,
    output wire                          biases_o,
    output wire                          scales_o,
    output wire [$clog2(PARAM_ROWS)-1:0] param_row_o,
    // What to compute
    output wire                          compute_o,
    output wire                          first_depth_o,
    output wire                          acc_sel_o,
    output wire                          keep_o,
    output reg  [     $clog2(SLOTS)-1:0] slot_o,
    // What to write
    output wire                          result_o,
    output reg  [                   1:0] part_o,
    output wire                          pool_first_o,
    output wire                          pool_last_o,
    output wire [        WRITE_BITS-1:0] out_addr_o
);
  localparam W_BITS = $clog2(W_ROWS);
  localparam PARAM_BITS = $clog2(PARAM_ROWS);
  localparam LINE_LOG = $clog2(LINE);
  localparam [W_BITS-1:0] LAST_W_ROW = W_ROWS[W_BITS-1:0] - 1'b1;

  // These fields are wide enough for the largest memories. Only their low bits count.
  wire [11:0] w_row = job_i[`DN_JOB_W_ROW];
  wire [9:0] param_row = job_i[`DN_JOB_PARAM_ROW];
  wire [17:0] base = job_i[`DN_JOB_BASE];
  wire [17:0] group_step = job_i[`DN_JOB_GROUP_STEP];
  wire [17:0] depth_step = job_i[`DN_JOB_DEPTH_STEP];
  wire [17:0] out_base = job_i[`DN_JOB_OUT_BASE];
  wire [17:0] out_group_step = job_i[`DN_JOB_OUT_GROUP_STEP];
  wire [17:0] out_x_step = job_i[`DN_JOB_OUT_X_STEP];
  wire [17:0] out_y_step = job_i[`DN_JOB_OUT_Y_STEP];
  wire unused_high_bits = &{
    w_row, param_row, base, group_step, depth_step,
    out_base, out_group_step, out_x_step, out_y_step, plane_step_i
  };

  // Bit 0 is the innermost loop: y, x, depth, tap, line, group.
  wire [5:0] first, last;
  wire next;
  wire [6:0] ends = {&last[5:0], &last[4:0], &last[3:0], &last[2:0], &last[1:0], last[0], 1'b1};
  wire [6:0] advance = ends & {7{next}};
  wire strip_ends = advance[1], pass_ends = advance[2], group_ends = advance[5];
  wire restart = clear_i || last_o;
  assign last_o = advance[6];

  wire [19:0] y_offset, x_offset, tap_offset, line_offset;
  wire [READ_BITS-1:0] depth_offset, group_offset;

  dn_loop #(
      .INDEX_BITS(14)
  ) u_y (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[0]),
      .advance_i   (advance[0]),
      .last_index_i(job_i[`DN_JOB_YS]),
      .step_i      (job_i[`DN_JOB_Y_STEP]),
      .first_o     (first[0]),
      .last_o      (last[0]),
      .offset_o    (y_offset)
  );
  dn_loop #(
      .INDEX_BITS(10)
  ) u_x (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[1]),
      .advance_i   (advance[1]),
      .last_index_i(job_i[`DN_JOB_XS]),
      .step_i      (job_i[`DN_JOB_X_STEP]),
      .first_o     (first[1]),
      .last_o      (last[1]),
      .offset_o    (x_offset)
  );
  dn_loop #(
      .OFFSET_BITS(READ_BITS)
  ) u_depth (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[2]),
      .advance_i   (advance[2]),
      .last_index_i(job_i[`DN_JOB_DEPTHS]),
      .step_i      (depth_step[READ_BITS-1:0]),
      .first_o     (first[2]),
      .last_o      (last[2]),
      .offset_o    (depth_offset)
  );
  dn_loop u_tap (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[3]),
      .advance_i   (advance[3]),
      .last_index_i(job_i[`DN_JOB_TAPS]),
      .step_i      (job_i[`DN_JOB_TAP_STEP]),
      .first_o     (first[3]),
      .last_o      (last[3]),
      .offset_o    (tap_offset)
  );
  dn_loop u_line (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[4]),
      .advance_i   (advance[4]),
      .last_index_i(job_i[`DN_JOB_LINES]),
      .step_i      (job_i[`DN_JOB_LINE_STEP]),
      .first_o     (first[4]),
      .last_o      (last[4]),
      .offset_o    (line_offset)
  );
  dn_loop #(
      .INDEX_BITS (10),
      .OFFSET_BITS(READ_BITS)
  ) u_group (
      .clk_i       (clk_i),
      .clear_i     (clear_i),
      .start_i     (start_i),
      .once_i      (once_i[5]),
      .advance_i   (advance[5]),
      .last_index_i(job_i[`DN_JOB_GROUPS]),
      .step_i      (group_step[READ_BITS-1:0]),
      .first_o     (first[5]),
      .last_o      (last[5]),
      .offset_o    (group_offset)
  );

  // Row and column are in bytes, and signed.
  assign row_o = job_i[`DN_JOB_ROW] + line_offset + y_offset;
  assign column_o = job_i[`DN_JOB_COLUMN] + tap_offset + x_offset;
  assign origin_o = base[READ_BITS-1:0] + group_offset + depth_offset;
  assign row_limit_o = job_i[`DN_JOB_ROW_LIMIT];
  assign column_limit_o = job_i[`DN_JOB_COLUMN_LIMIT];

  reg [3:0] due_q, pooled_q;
  reg is_due_q;  // due == 0
  reg [W_BITS-1:0] w_row_q;
  reg [PARAM_BITS-1:0] param_row_q;
  reg [WRITE_BITS-1:0] out_group_q, out_x_q, out_y_q;  // offsets
  reg [$clog2(SLOTS)-1:0] group_slot_q;

  wire [3:0] due = first[0] ? job_i[`DN_JOB_FILL] : due_q;  // steps until the next result
  wire [$clog2(SLOTS)-1:0] next_slot = is_due_q ? slot_o + 1'b1 : slot_o;
  wire finishing = job_i[`DN_JOB_FINISH] && &last[4:2];
  wire [WRITE_BITS-1:0] part_offset =
      !planes_i ? {{WRITE_BITS - LINE_LOG - 2{1'b0}}, part_o, {LINE_LOG{1'b0}}} :
      part_o[0] ? plane_step_i[WRITE_BITS-1:0] : 0;

  assign read_o = active_i && part_o == 0;
  assign new_pass_o = &first[1:0];
  assign weights_o = read_o && (job_i[`DN_JOB_HOLD] ? &first : new_pass_o);
  assign biases_o = read_o && new_pass_o && !acc_sel_o;
  assign scales_o = read_o && new_pass_o && finishing;
  assign w_row_o = &first ? w_row[W_BITS-1:0] : w_row_q;
  assign compute_o = read_o && is_due_q;
  assign first_depth_o = first[2];
  assign acc_sel_o = job_i[`DN_JOB_RESUME] || !(&first[4:2]);
  assign keep_o = !finishing || job_i[`DN_JOB_KEEP];
  assign param_row_o = first[5] ? param_row[PARAM_BITS-1:0] : param_row_q;
  assign result_o = active_i && is_due_q && finishing;
  assign pool_first_o = pooled_q == 0;
  assign pool_last_o = pooled_q == job_i[`DN_JOB_POOL_ROWS];
  assign out_addr_o = out_base[WRITE_BITS-1:0] + out_group_q + out_x_q + out_y_q + part_offset;
  assign next = active_i && (!result_o || part_o == job_i[`DN_JOB_PARTS]);

  always @(posedge clk_i) begin
    part_o <= next || !active_i ? 2'd0 : part_o + 1'b1;

    if (start_i) is_due_q <= no_fill_i;
    else if (strip_ends) is_due_q <= job_i[`DN_JOB_FILL] == 0;
    else if (next) is_due_q <= is_due_q ? job_i[`DN_JOB_SKIP] == 0 : due == 1;

    if (next) begin
      due_q <= is_due_q ? job_i[`DN_JOB_SKIP] : due - 1'b1;
      w_row_q <= !pass_ends || job_i[`DN_JOB_HOLD] ? w_row_o :
                 w_row_o == LAST_W_ROW ? 0 : w_row_o + 1'b1;
    end
    if (group_ends) param_row_q <= param_row_o + 1'b1;

    if (restart) out_group_q <= 0;
    else if (group_ends) out_group_q <= out_group_q + out_group_step[WRITE_BITS-1:0];

    if (clear_i || pass_ends) out_x_q <= 0;
    else if (strip_ends) out_x_q <= out_x_q + out_x_step[WRITE_BITS-1:0];

    if (clear_i || strip_ends) begin
      pooled_q <= 0;
      out_y_q  <= 0;
    end else if (next && result_o) begin
      pooled_q <= pool_last_o ? 4'd0 : pooled_q + 1'b1;
      if (pool_last_o) out_y_q <= out_y_q + out_y_step[WRITE_BITS-1:0];
    end

    // Each pass of a group goes over the same slots, and the next group takes the ones after.
    if (restart) begin
      slot_o       <= 0;
      group_slot_q <= 0;
    end else if (next) begin
      slot_o <= pass_ends && !group_ends ? group_slot_q : next_slot;
      if (group_ends) group_slot_q <= next_slot;
    end
  end
endmodule

`default_nettype wire
