// Stage 0 of the engine, and what each later stage needs to know of a step. dn_engine lists the
// stages, and a suffix _sN names the one that a signal belongs to.
//
// Each step carries its own settings, so the next job's first step can be right behind this job's
// last, or with DEEP a clock later. Each group of outputs opens with the flag that says when it
// counts, and holds in between. halt_i drops the job and lets the pipeline run dry.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"

module dn_steps #(
    parameter WEIGHT_BITS = 8,
    parameter W_ROWS      = 240,
    parameter SLOTS       = 128,
    parameter PARAM_ROWS  = 128,
    parameter NTS         = 4,
    parameter READ_BITS   = 17,  // of an address
    parameter WRITE_BITS  = 17,
    parameter DEEP        = 0
) (
    input  wire                             clk_i,
    input  wire                             rst_ni,
    input  wire                             halt_i,
    output wire                             idle_o,
    // Jobs, as dn_engine takes them
    input  wire                             job_start_i,
    input  wire [            `DN_BITS_BODY] job_i,
    input  wire [                      3:0] job_gap_i,
    output wire                             job_ready_o,
    output wire                             job_done_o,
    output wire                             computing_o,
    output wire                             filling_o,
    output wire                             widening_o,
    // Every step
    output wire                             read_s1_o,
    output wire [            READ_BITS-1:0] addr_s1_o,
    output wire                             from_line_s1_o,
    output wire [                      7:0] span_s1_o,
    output wire                             row_inside_s1_o,
    output wire [                     19:0] column_s1_o,
    output wire [                     19:0] limit_s1_o,
    output wire [                      7:0] pad_s1_o,
    output wire                             read_s2_o,
    output wire                             new_pass_s2_o,
    output wire                             new_row_s2_o,
    output wire                             compute_s2_o,
    output wire                             upper_s2_o,
    output wire [                      2:0] feed_s2_o,
    output wire [$clog2(`DN_LINE(NTS))-1:0] start_s2_o,
    output wire [                     20:0] offsets_s2_o,
    // A step that needs another row
    output wire                             weights_s2_o,
    output wire [       $clog2(W_ROWS)-1:0] w_row_s2_o,
    output wire                             biases_s4_o,
    output wire [   $clog2(PARAM_ROWS)-1:0] bias_row_s4_o,
    output wire                             scales_s5_o,
    output wire [   $clog2(PARAM_ROWS)-1:0] scale_row_s5_o,
    // A step that computes
    output wire                             compute_s4_o,
    output wire                             acc_sel_s4_o,
    output wire                             keep_s4_o,
    output wire [                  NTS-1:0] results_s4_o,
    output wire [                      2:0] reduce_s4_o,
    output wire [                      2:0] shift_s4_o,
    output wire [                      1:0] narrow_s4_o,
    output wire [        $clog2(SLOTS)-1:0] slot_s4_o,
    // A part of a 16-bit result. These two do not hold.
    output wire                             sixteen_s6_o,
    output wire                             second_s6_o,
    // A result, or a part of one
    output wire                             result_s7_o,
    output wire                             wide_s7_o,
    output wire [                      1:0] part_s7_o,
    output wire [                      7:0] low_s7_o,
    output wire [                      7:0] high_s7_o,
    output wire                             use_table_s7_o,
    output wire [   $clog2(`DN_TABLES)-1:0] table_s7_o,
    output wire [                      1:0] pairs_s7_o,
    output wire                             pool_first_s7_o,
    // One that completes its pool
    output wire                             write_s9_o,
    output wire                             outbound_s9_o,
    output wire [           WRITE_BITS-1:0] out_addr_s9_o,
    output wire [        `DN_LINE(NTS)-1:0] mask_s9_o
);
  localparam W_BITS = $clog2(W_ROWS);
  localparam SLOT_BITS = $clog2(SLOTS);
  localparam PARAM_BITS = $clog2(PARAM_ROWS);
  localparam LINE = `DN_LINE(NTS);
  localparam LINE_LOG = $clog2(LINE);
  localparam BUSES_CLOCK = `DN_STAGE_CLOCK(3, DEEP) - 1;  // their controls come a clock early
  localparam WRITE_CLOCK = `DN_STAGE_CLOCK(9, DEEP);

  reg [`DN_BITS_BODY] job_q;
  reg active_q;
  reg [3+DEEP:0] quiet_q;  // clocks since the last step
  reg [WRITE_CLOCK:1] last_q;  // of a job, in each clock
  wire last, read, new_pass, weights, biases, scales, acc_sel, keep, result;
  wire first_depth, pool_first, pool_last;
  wire [READ_BITS-1:0] origin;
  wire [WRITE_BITS-1:0] out_addr;
  wire [19:0] row, row_limit, column, limit;
  wire [W_BITS-1:0] w_row;
  wire [SLOT_BITS-1:0] slot;
  wire [PARAM_BITS-1:0] param_row;
  wire [1:0] part;

  wire [2:0] feed = job_q[`DN_JOB_FEED];

  // With 5-bit weights a product takes two passes, of which the second counts 16 times.
  wire product = feed == `DN_FEED_PRODUCT;
  wire upper = WEIGHT_BITS == 5 && product && !first_depth;
  wire [2:0] shift = job_q[`DN_JOB_SHIFT] + {2'd0, upper};

  // A 16-bit result has no clip, and its fields say how far apart the planes are.
  wire planes = job_q[`DN_JOB_PARTS] != 0 && !job_q[`DN_JOB_WIDE];
  wire [17:0] plane_step = {job_q[`DN_JOB_HIGH], job_q[`DN_JOB_LOW], 2'd0};
  wire [15:0] clip = planes ? {8'd0, 8'd255} : {job_q[`DN_JOB_LOW], job_q[`DN_JOB_HIGH]};

  // The longest path of all leads from `last` to the next job's start. DEEP has a clock for it.
  assign job_ready_o =
      active_q ? DEEP == 0 && last && job_gap_i == 0 : quiet_q >= {{DEEP{1'b0}}, job_gap_i};
  assign job_done_o = last_q[WRITE_CLOCK];
  assign idle_o = !active_q && quiet_q > WRITE_CLOCK[3+DEEP:0];
  assign filling_o = read && !computing_o;
  assign widening_o = active_q && !read;

  always @(posedge clk_i) begin
    if (job_start_i) begin
      job_q <= job_i;
      `DN_COUNT(job)
    end
    active_q <= rst_ni && !halt_i && (job_start_i || active_q && !last);
    last_q   <= rst_ni ? {last_q[WRITE_CLOCK-1:1], last} : 0;
    if (!rst_ni) quiet_q <= {4 + DEEP{1'b1}};
    else if (active_q) quiet_q <= 1;
    else if (!(&quiet_q)) quiet_q <= quiet_q + 1'b1;
  end

  wire [5:0] once = {
    job_i[`DN_JOB_GROUPS] == 0,
    job_i[`DN_JOB_LINES] == 0,
    job_i[`DN_JOB_TAPS] == 0,
    job_i[`DN_JOB_DEPTHS] == 0,
    job_i[`DN_JOB_XS] == 0,
    job_i[`DN_JOB_YS] == 0
  };

  dn_stepper #(
      .W_ROWS    (W_ROWS),
      .SLOTS     (SLOTS),
      .PARAM_ROWS(PARAM_ROWS),
      .LINE      (LINE),
      .READ_BITS (READ_BITS),
      .WRITE_BITS(WRITE_BITS)
  ) u_stepper (
      .clk_i         (clk_i),
      .clear_i       (!rst_ni || halt_i && active_q),
      .start_i       (job_start_i),
      .once_i        (once),
      .no_fill_i     (job_i[`DN_JOB_FILL] == 0),
      .active_i      (active_q),
      .job_i         (job_q[`DN_BITS_LOOPS]),
      .planes_i      (planes),
      .plane_step_i  (plane_step),
      .last_o        (last),
      .read_o        (read),
      .origin_o      (origin),
      .row_o         (row),
      .row_limit_o   (row_limit),
      .column_o      (column),
      .column_limit_o(limit),
      .new_pass_o    (new_pass),
      .weights_o     (weights),
      .w_row_o       (w_row),
      .biases_o      (biases),
      .scales_o      (scales),
      .param_row_o   (param_row),
      .compute_o     (computing_o),
      .first_depth_o (first_depth),
      .acc_sel_o     (acc_sel),
      .keep_o        (keep),
      .slot_o        (slot),
      .result_o      (result),
      .part_o        (part),
      .pool_first_o  (pool_first),
      .pool_last_o   (pool_last),
      .out_addr_o    (out_addr)
  );

  // The mask has a bit for each result. A wide result is four bytes.
  wire [`DN_ACCUMULATORS(`DN_MAX_NTS)-1:0] widest_mask = job_q[`DN_JOB_MASK];
  wire [LINE-1:0] mask = widest_mask[LINE-1:0];
  wire unused_mask = &widest_mask;
  // An NT's sums go on if the mask has one of them, or if they may reach another NT's results.
  wire crossing = job_q[`DN_JOB_PAIRS] != `DN_PAIRS_NONE ||
      job_q[`DN_JOB_REDUCE] == `DN_REDUCE_PAIR || job_q[`DN_JOB_REDUCE] == `DN_REDUCE_ALL;

  reg [LINE-1:0] byte_mask;
  reg [NTS-1:0] results;
  integer i;
  always @* begin
    for (i = 0; i < LINE; i = i + 1) begin
      byte_mask[i] = job_q[`DN_JOB_WIDE] ? mask[{part, i[LINE_LOG-1:2]}] : mask[i];
    end
    for (i = 0; i < NTS; i = i + 1) begin
      results[i] = result && (crossing || |mask[i*`DN_NT_ELEMENTS+:`DN_NT_ELEMENTS]);
    end
  end

  // What stage 1 needs besides the address
  wire [16:0] reading = {feed == `DN_FEED_DEPTHWISE, job_q[`DN_JOB_SPAN], job_q[`DN_JOB_PAD]};

  wire placed;
  wire [READ_BITS-1:0] placed_origin;
  wire [19:0] placed_row, placed_row_limit, placed_column, placed_limit;
  wire [16:0] placed_reading;
  dn_delay #(
      .WIDTH (97 + READ_BITS),
      .CLOCKS(DEEP)
  ) u_place (
      .clk_i(clk_i),
      .rst_ni(rst_ni),
      .valid_i(read),
      .data_i({origin, row, row_limit, column, limit, reading}),
      .valid_o(placed),
      .data_o({
        placed_origin, placed_row, placed_row_limit, placed_column, placed_limit, placed_reading
      })
  );

  wire [READ_BITS-1:0] addr =
      placed_origin + placed_row[READ_BITS-1:0] + placed_column[READ_BITS-1:0];
  // A row above the image is negative, so it compares as too large.
  wire row_inside = placed_row < placed_row_limit;

  dn_delay #(
      .WIDTH (58 + READ_BITS),
      .CLOCKS(1)
  ) u_to_s1 (
      .clk_i(clk_i),
      .rst_ni(rst_ni),
      .valid_i(placed),
      .data_i({addr, row_inside, placed_column, placed_limit, placed_reading}),
      .valid_o(read_s1_o),
      .data_o({
        addr_s1_o, row_inside_s1_o, column_s1_o, limit_s1_o, from_line_s1_o, span_s1_o, pad_s1_o
      })
  );

  wire unused_started, new_row_s2;
  dn_delay #(
      .WIDTH (LINE_LOG),
      .CLOCKS(BUSES_CLOCK - `DN_STAGE_CLOCK(1, DEEP))
  ) u_start (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(read_s1_o),
      .data_i (addr_s1_o[LINE_LOG-1:0]),
      .valid_o(unused_started),
      .data_o (start_s2_o)
  );

  wire new_row = weights && !product;
  dn_delay #(
      .WIDTH (28),
      .CLOCKS(BUSES_CLOCK)
  ) u_to_s2 (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(read),
      .data_i ({new_pass, new_row, computing_o, upper, feed, job_q[`DN_JOB_OFFSETS]}),
      .valid_o(read_s2_o),
      .data_o ({new_pass_s2_o, new_row_s2, compute_s2_o, upper_s2_o, feed_s2_o, offsets_s2_o})
  );
  assign new_row_s2_o = read_s2_o && new_row_s2;

  dn_delay #(
      .WIDTH (W_BITS),
      .CLOCKS(`DN_STAGE_CLOCK(2, DEEP) - DEEP)
  ) u_w_row (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(new_row),
      .data_i (w_row),
      .valid_o(weights_s2_o),
      .data_o (w_row_s2_o)
  );

  dn_delay #(
      .WIDTH (PARAM_BITS),
      .CLOCKS(`DN_STAGE_CLOCK(5, DEEP) - 1 - DEEP)
  ) u_bias_row (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(biases),
      .data_i (param_row),
      .valid_o(biases_s4_o),
      .data_o (bias_row_s4_o)
  );

  dn_delay #(
      .WIDTH (PARAM_BITS),
      .CLOCKS(`DN_STAGE_CLOCK(6, DEEP) - 1 - 2 * DEEP)
  ) u_scale_row (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(scales),
      .data_i (param_row),
      .valid_o(scales_s5_o),
      .data_o (scale_row_s5_o)
  );

  dn_delay #(
      .WIDTH (10 + NTS + SLOT_BITS),
      .CLOCKS(`DN_STAGE_CLOCK(4, DEEP))
  ) u_to_s4 (
      .clk_i(clk_i),
      .rst_ni(rst_ni),
      .valid_i(computing_o),
      .data_i({acc_sel, keep, results, job_q[`DN_JOB_REDUCE], shift, job_q[`DN_JOB_NARROW], slot}),
      .valid_o(compute_s4_o),
      .data_o({
        acc_sel_s4_o, keep_s4_o, results_s4_o, reduce_s4_o, shift_s4_o, narrow_s4_o, slot_s4_o
      })
  );

  wire planes_s6, use_table_s6, part_s6;
  dn_delay #(
      .WIDTH (2),
      .CLOCKS(`DN_STAGE_CLOCK(6, DEEP))
  ) u_to_s6 (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(result && planes),
      .data_i ({job_q[`DN_JOB_USE_TABLE], part[0]}),
      .valid_o(planes_s6),
      .data_o ({use_table_s6, part_s6})
  );
  assign sixteen_s6_o = planes_s6 && !use_table_s6;
  assign second_s6_o  = planes_s6 && part_s6;

  dn_delay #(
      .WIDTH (25),
      .CLOCKS(`DN_STAGE_CLOCK(7, DEEP))
  ) u_to_s7 (
      .clk_i(clk_i),
      .rst_ni(rst_ni),
      .valid_i(result),
      .data_i({
        job_q[`DN_JOB_WIDE],
        part,
        clip,
        job_q[`DN_JOB_USE_TABLE],
        job_q[`DN_JOB_TABLE] ^ {1'b0, part[0]},
        job_q[`DN_JOB_PAIRS],
        pool_first
      }),
      .valid_o(result_s7_o),
      .data_o({
        wide_s7_o,
        part_s7_o,
        low_s7_o,
        high_s7_o,
        use_table_s7_o,
        table_s7_o,
        pairs_s7_o,
        pool_first_s7_o
      })
  );

  dn_delay #(
      .WIDTH (1 + WRITE_BITS + LINE),
      .CLOCKS(WRITE_CLOCK)
  ) u_to_s9 (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(result && pool_last),
      .data_i ({job_q[`DN_JOB_OUTBOUND], out_addr, byte_mask}),
      .valid_o(write_s9_o),
      .data_o ({outbound_s9_o, out_addr_s9_o, mask_s9_o})
  );

`ifndef SYNTHESIS
  `include "contracts/dn_steps.vh"
`endif
endmodule

`default_nettype wire
