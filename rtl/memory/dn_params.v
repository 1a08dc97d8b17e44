// Rows of a bias and a scale for each accumulator.
//
// A row is loaded as its biases, of four bytes each, and then from a new beat its scales, of one.
// A load starts at row load_row_i with the beat marked load_first_i, and row 0 follows the last.
// Reads answer one clock later and hold; with DEEP, two for biases and three for scales. PARAM_ROWS
// is a power of two. If PORTS is 1, no clock may have both a load and a read.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_params #(
    parameter PARAM_ROWS = 128,
    parameter NTS        = 4,
    parameter PORTS      = 2,
    parameter DEEP       = 0
) (
    input  wire                                clk_i,
    input  wire                                load_i,
    input  wire                                load_first_i,
    input  wire [      $clog2(PARAM_ROWS)-1:0] load_row_i,
    input  wire [           `DN_BEAT_BITS-1:0] load_data_i,
    input  wire                                bias_read_i,
    input  wire [      $clog2(PARAM_ROWS)-1:0] bias_row_i,
    output wire [`DN_ACCUMULATORS(NTS)*32-1:0] biases_o,
    input  wire                                scale_read_i,
    input  wire [      $clog2(PARAM_ROWS)-1:0] scale_row_i,
    output wire [ `DN_ACCUMULATORS(NTS)*7-1:0] scales_o
);
  localparam ACCUMULATORS = `DN_ACCUMULATORS(NTS);
  localparam BEATS = `DN_PARAM_BEATS(NTS);
  localparam BIAS_BEATS = `DN_BIAS_BEATS(NTS);
  localparam BEAT_SCALES = ACCUMULATORS < `DN_BEAT ? ACCUMULATORS : `DN_BEAT;

  wire [BEATS-1:0] writes;
  wire [$clog2(PARAM_ROWS)-1:0] row;
  dn_row_cursor #(
      .WORDS(BEATS),
      .ROWS (PARAM_ROWS)
  ) u_cursor (
      .clk_i     (clk_i),
      .load_i    (load_i),
      .squeezed_i(1'b0),
      .first_i   (load_first_i),
      .row_i     (load_row_i),
      .writes_o  (writes),
      .row_o     (row)
  );

  wire [BEAT_SCALES*7-1:0] scales;
  genvar i;
  generate
    for (i = 0; i < BEAT_SCALES; i = i + 1) begin : g_scale
      assign scales[7*i+:7] = load_data_i[8*i+:7];
    end
  endgenerate

  dn_row_bank #(
      .PURPOSE  ("biases"),
      .PORTS    (PORTS),
      .BEAT_BITS(`DN_BEAT_BITS),
      .ROW_BITS (ACCUMULATORS * 32),
      .ROWS     (PARAM_ROWS),
      .DEEP     (DEEP)
  ) u_biases (
      .clk_i   (clk_i),
      .write_i (writes[BIAS_BEATS-1:0]),
      .wrow_i  (row),
      .wdata_i (load_data_i),
      .fourth_i(load_data_i),
      .read_i  (bias_read_i),
      .rrow_i  (bias_row_i),
      .row_o   (biases_o)
  );

  wire [ACCUMULATORS*7-1:0] scale_row;
  dn_row_bank #(
      .PURPOSE  ("scales"),
      .PORTS    (PORTS),
      .BEAT_BITS(BEAT_SCALES * 7),
      .ROW_BITS (ACCUMULATORS * 7),
      .ROWS     (PARAM_ROWS),
      .DEEP     (DEEP)
  ) u_scales (
      .clk_i   (clk_i),
      .write_i (writes[BEATS-1:BIAS_BEATS]),
      .wrow_i  (row),
      .wdata_i (scales),
      .fourth_i(scales),
      .read_i  (scale_read_i),
      .rrow_i  (scale_row_i),
      .row_o   (scale_row)
  );

  generate
    if (DEEP == 0) begin : g_shallow
      assign scales_o = scale_row;
    end else begin : g_deep
      reg [2:1] read_q;
      reg [ACCUMULATORS*7-1:0] scales_q;
      assign scales_o = scales_q;

      always @(posedge clk_i) begin
        read_q <= {read_q[1], scale_read_i};
        if (read_q[2]) begin
          scales_q <= scale_row;
          `DN_COUNT(scale_rows)
        end
      end
    end
  endgenerate
endmodule

`default_nettype wire
