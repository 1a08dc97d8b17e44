// Walks the loop nest of a job, one step a clock. Every layer in every mode is this nest:
//
//   for group                    32 accumulators, a row of parameters
//     for line, tap, depth       a pass: one row of weights
//       for x, y                 a step: read a run, accumulate into the next slot
//
// A sweep computes nothing on its first FILL steps down a strip, and skips SKIP steps between
// results. A wide result stretches its step by PARTS clocks, in which nothing else moves.
//
// The outputs are combinational and describe this clock. While active_i is low the nest is at
// its start; it is there again after the clock marked last_o, so jobs can follow with no gap.
`default_nettype none
`include "dn_isa.vh"

module dn_stepper #(
    parameter W_ROWS     = 240,
    parameter SLOTS      = 128,
    parameter PARAM_ROWS = 128
) (
    input  wire                          clk_i,
    input  wire                          active_i,
    input  wire [        `DN_BITS_LOOPS] job_i,
    output wire                          last_o,
    // What to read
    output wire                          read_o,
    output wire [                  17:0] addr_o,
    output wire                          row_inside_o,
    output wire [                  20:0] first_o,       // of the bytes in the image, from addr_o
    output wire [                  20:0] end_o,
    output wire                          new_pass_o,
    output wire [    $clog2(W_ROWS)-1:0] w_row_o,
    // What to compute
    output wire                          compute_o,
    output wire                          acc_sel_o,
    output wire [     $clog2(SLOTS)-1:0] slot_o,
    output wire [$clog2(PARAM_ROWS)-1:0] param_row_o,
    // What to write
    output wire                          result_o,
    output wire [                   1:0] part_o,
    output wire                          pool_first_o,
    output wire                          pool_last_o,
    output wire [                  17:0] out_addr_o
);
  localparam [11:0] LAST_W_ROW = W_ROWS[11:0] - 1'b1;

  // Bit 0 is the innermost loop: y, x, depth, tap, line, group.
  wire [5:0] first, last;
  wire next;
  wire [6:0] ends = {&last[5:0], &last[4:0], &last[3:0], &last[2:0], &last[1:0], last[0], 1'b1};
  wire [6:0] advance = ends & {7{next}};
  wire strip_ends = advance[1], pass_ends = advance[2], group_ends = advance[5];
  wire restart = !active_i || last_o;
  assign last_o = advance[6];

  wire [19:0] y_offset, x_offset, tap_offset, line_offset, out_x_offset;
  wire [17:0] depth_offset, group_offset, out_group_offset;

  dn_loop #(
      .INDEX_BITS(14)
  ) u_y (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[0]),
      .last_index_i(job_i[`DN_JOB_YS]),
      .steps_i     (job_i[`DN_JOB_Y_STEP]),
      .first_o     (first[0]),
      .last_o      (last[0]),
      .offsets_o   (y_offset)
  );
  dn_loop #(
      .OFFSETS(2)
  ) u_x (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[1]),
      .last_index_i(job_i[`DN_JOB_XS]),
      .steps_i     ({2'd0, job_i[`DN_JOB_OUT_X_STEP], job_i[`DN_JOB_X_STEP]}),
      .first_o     (first[1]),
      .last_o      (last[1]),
      .offsets_o   ({out_x_offset, x_offset})
  );
  dn_loop #(
      .OFFSET_BITS(18)
  ) u_depth (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[2]),
      .last_index_i(job_i[`DN_JOB_DEPTHS]),
      .steps_i     (job_i[`DN_JOB_DEPTH_STEP]),
      .first_o     (first[2]),
      .last_o      (last[2]),
      .offsets_o   (depth_offset)
  );
  dn_loop u_tap (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[3]),
      .last_index_i(job_i[`DN_JOB_TAPS]),
      .steps_i     (job_i[`DN_JOB_TAP_STEP]),
      .first_o     (first[3]),
      .last_o      (last[3]),
      .offsets_o   (tap_offset)
  );
  dn_loop u_line (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[4]),
      .last_index_i(job_i[`DN_JOB_LINES]),
      .steps_i     (job_i[`DN_JOB_LINE_STEP]),
      .first_o     (first[4]),
      .last_o      (last[4]),
      .offsets_o   (line_offset)
  );
  dn_loop #(
      .INDEX_BITS (10),
      .OFFSET_BITS(18),
      .OFFSETS    (2)
  ) u_group (
      .clk_i       (clk_i),
      .clear_i     (!active_i),
      .advance_i   (advance[5]),
      .last_index_i(job_i[`DN_JOB_GROUPS]),
      .steps_i     ({job_i[`DN_JOB_OUT_GROUP_STEP], job_i[`DN_JOB_GROUP_STEP]}),
      .first_o     (first[5]),
      .last_o      (last[5]),
      .offsets_o   ({out_group_offset, group_offset})
  );

  // Row and column are in bytes. A row above the image is negative, so it compares as too large.
  wire [19:0] row = job_i[`DN_JOB_ROW] + line_offset + y_offset;
  wire [19:0] column = job_i[`DN_JOB_COLUMN] + tap_offset + x_offset;
  assign addr_o = job_i[`DN_JOB_BASE] + group_offset + depth_offset + row[17:0] + column[17:0];
  assign row_inside_o = row < job_i[`DN_JOB_ROW_LIMIT];
  assign first_o = -{column[19], column};
  assign end_o = {1'b0, job_i[`DN_JOB_COLUMN_LIMIT]} - {column[19], column};

  reg [1:0] part_q;
  reg [3:0] due_q, pooled_q;
  reg [11:0] w_row_q;
  reg [9:0] param_row_q;
  reg [17:0] out_y_offset_q;
  reg [$clog2(SLOTS)-1:0] slot_q, group_slot_q;

  wire [ 3:0] due = first[0] ? job_i[`DN_JOB_FILL] : due_q;  // steps until the next result
  wire [11:0] w_row = &first ? job_i[`DN_JOB_W_ROW] : w_row_q;
  wire [ 9:0] param_row = first[5] ? job_i[`DN_JOB_PARAM_ROW] : param_row_q;
  wire [$clog2(SLOTS)-1:0] next_slot = due == 0 ? slot_q + 1'b1 : slot_q;

  assign read_o = active_i && part_q == 0;
  assign new_pass_o = &first[1:0];
  assign w_row_o = w_row[$clog2(W_ROWS)-1:0];
  assign compute_o = read_o && due == 0;
  assign acc_sel_o = job_i[`DN_JOB_RESUME] || !(&first[4:2]);
  assign slot_o = slot_q;
  assign param_row_o = param_row[$clog2(PARAM_ROWS)-1:0];
  assign result_o = active_i && due == 0 && job_i[`DN_JOB_FINISH] && &last[4:2];
  assign part_o = part_q;
  assign pool_first_o = pooled_q == 0;
  assign pool_last_o = pooled_q == job_i[`DN_JOB_POOL_ROWS];
  assign out_addr_o = job_i[`DN_JOB_OUT_BASE] + out_group_offset + out_x_offset[17:0] +
      out_y_offset_q + {11'd0, part_q, 5'd0};
  assign next = active_i && (!result_o || part_q == job_i[`DN_JOB_PARTS]);

  wire unused_carry = &out_x_offset[19:18];

  always @(posedge clk_i) begin
    part_q <= next || !active_i ? 2'd0 : part_q + 1'b1;

    if (next) begin
      due_q <= due == 0 ? job_i[`DN_JOB_SKIP] : due - 1'b1;
      w_row_q <= !pass_ends || job_i[`DN_JOB_HOLD] ? w_row :
                 w_row == LAST_W_ROW ? 12'd0 : w_row + 1'b1;
    end
    if (group_ends) param_row_q <= param_row + 1'b1;

    if (!active_i || strip_ends) begin
      pooled_q       <= 0;
      out_y_offset_q <= 0;
    end else if (next && result_o) begin
      pooled_q <= pool_last_o ? 4'd0 : pooled_q + 1'b1;
      if (pool_last_o) out_y_offset_q <= out_y_offset_q + job_i[`DN_JOB_OUT_Y_STEP];
    end

    // Each pass of a group goes over the same slots, and the next group takes the ones after.
    if (restart) begin
      slot_q       <= 0;
      group_slot_q <= 0;
    end else if (next) begin
      slot_q <= pass_ends && !group_ends ? group_slot_q : next_slot;
      if (group_ends) group_slot_q <= next_slot;
    end
  end
endmodule

`default_nettype wire
