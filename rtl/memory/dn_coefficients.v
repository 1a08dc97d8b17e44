// The w bank, and beside it a bias and a scale for each of the 32 accumulators.
//
// A row of the w bank is 800 weights, loaded as 50 beats of a byte each. They are decoded here, on
// the way in, so 16 decoders serve all the lanes and none is in the path of a product. A row of
// parameters is 10 beats: 32 biases of four bytes, then 32 scales of one.
//
// A load starts at row load_row_i with the beat marked load_first_i. Rows wrap at the end of their
// memory. Reads answer one clock later and hold.
`default_nettype none
`include "dn_psi.vh"

module dn_coefficients #(
    parameter WEIGHT_BITS = 8,
    parameter W_ROWS      = 240,
    parameter PARAM_ROWS  = 128
) (
    input  wire                                     clk_i,
    input  wire                                     load_weights_i,
    input  wire                                     load_params_i,
    input  wire                                     load_first_i,
    input  wire [                             11:0] load_row_i,
    input  wire [                            127:0] load_data_i,
    input  wire                                     w_read_i,
    input  wire [               $clog2(W_ROWS)-1:0] w_row_i,
    output wire [800*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o,
    input  wire                                     bias_read_i,
    input  wire [           $clog2(PARAM_ROWS)-1:0] bias_row_i,
    output wire [                        32*32-1:0] biases_o,
    input  wire                                     scale_read_i,
    input  wire [           $clog2(PARAM_ROWS)-1:0] scale_row_i,
    output wire [                         32*7-1:0] scales_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam [11:0] LAST_W_ROW = W_ROWS[11:0] - 1'b1;

  reg  [49:0] beat_q;  // one-hot
  reg  [11:0] row_q;
  wire [49:0] beat = load_first_i ? 50'd1 : beat_q;
  wire [11:0] row = load_first_i ? load_row_i : row_q;
  wire        row_ends = load_weights_i ? beat[49] : beat[9];

  always @(posedge clk_i) begin
    if (load_weights_i || load_params_i) begin
      beat_q <= row_ends ? 50'd1 : beat << 1;
      row_q  <= !row_ends ? row : load_weights_i && row == LAST_W_ROW ? 12'd0 : row + 1'b1;
    end
  end

  wire [16*CODE_BITS-1:0] codes;
  wire [        16*7-1:0] scales;
  genvar i;
  generate
    for (i = 0; i < 16; i = i + 1) begin : g_byte
      dn_weight_decoder #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(load_data_i[8*i+:WEIGHT_BITS]),
          .code_o  (codes[CODE_BITS*i+:CODE_BITS])
      );
      assign scales[7*i+:7] = load_data_i[8*i+:7];
    end
  endgenerate

  dn_row_bank #(
      .BEAT_BITS(16 * CODE_BITS),
      .BEATS    (50),
      .ROWS     (W_ROWS)
  ) u_w_bank (
      .clk_i  (clk_i),
      .write_i(beat & {50{load_weights_i}}),
      .wrow_i (row[$clog2(W_ROWS)-1:0]),
      .wdata_i(codes),
      .read_i (w_read_i),
      .rrow_i (w_row_i),
      .row_o  (codes_o)
  );

  dn_row_bank #(
      .BEAT_BITS(128),
      .BEATS    (8),
      .ROWS     (PARAM_ROWS)
  ) u_biases (
      .clk_i  (clk_i),
      .write_i(beat[7:0] & {8{load_params_i}}),
      .wrow_i (row[$clog2(PARAM_ROWS)-1:0]),
      .wdata_i(load_data_i),
      .read_i (bias_read_i),
      .rrow_i (bias_row_i),
      .row_o  (biases_o)
  );

  dn_row_bank #(
      .BEAT_BITS(16 * 7),
      .BEATS    (2),
      .ROWS     (PARAM_ROWS)
  ) u_scales (
      .clk_i  (clk_i),
      .write_i(beat[9:8] & {2{load_params_i}}),
      .wrow_i (row[$clog2(PARAM_ROWS)-1:0]),
      .wdata_i(scales),
      .read_i (scale_read_i),
      .rrow_i (scale_row_i),
      .row_o  (scales_o)
  );
endmodule

`default_nettype wire
