// The w bank: rows of a weight for every lane.
//
// A beat holds 16 weights of 8 bits, or one element's 25 of 5 bits. They are decoded here, on the
// way in, so that many decoders serve all the lanes and none is in the path of a product.
//
// A load starts at row load_row_i with the beat marked load_first_i, and row 0 follows the last.
// A read answers one clock later and holds. Both rows are below W_ROWS. If PORTS is 1, no clock
// may have both a load and a read.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_psi.vh"

module dn_weights #(
    parameter WEIGHT_BITS = 8,
    parameter W_ROWS      = 240,
    parameter NTS         = 4,
    parameter PORTS       = 2
) (
    input  wire                                                 clk_i,
    input  wire                                                 load_i,
    input  wire                                                 load_first_i,
    input  wire [                           $clog2(W_ROWS)-1:0] load_row_i,
    input  wire [                            `DN_BEAT_BITS-1:0] load_data_i,
    input  wire                                                 read_i,
    input  wire [                           $clog2(W_ROWS)-1:0] read_row_i,
    output wire [`DN_LANES(NTS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam BEAT_WEIGHTS = `DN_BEAT_BITS / WEIGHT_BITS;
  localparam BEATS = (`DN_LANES(NTS) + BEAT_WEIGHTS - 1) / BEAT_WEIGHTS;

  wire [BEATS-1:0] writes;
  wire [$clog2(W_ROWS)-1:0] row;
  dn_row_cursor #(
      .BEATS(BEATS),
      .ROWS (W_ROWS)
  ) u_cursor (
      .clk_i   (clk_i),
      .load_i  (load_i),
      .first_i (load_first_i),
      .row_i   (load_row_i),
      .writes_o(writes),
      .row_o   (row)
  );

  wire [BEAT_WEIGHTS*CODE_BITS-1:0] codes;
  wire unused_spare_bits = &load_data_i[`DN_BEAT_BITS-1-:3];

  genvar i;
  generate
    for (i = 0; i < BEAT_WEIGHTS; i = i + 1) begin : g_weight
      dn_weight_decoder #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(load_data_i[WEIGHT_BITS*i+:WEIGHT_BITS]),
          .code_o  (codes[CODE_BITS*i+:CODE_BITS])
      );
    end
  endgenerate

  dn_row_bank #(
      .PURPOSE  ("weights"),
      .PORTS    (PORTS),
      .BEAT_BITS(BEAT_WEIGHTS * CODE_BITS),
      .ROW_BITS (`DN_LANES(NTS) * CODE_BITS),
      .ROWS     (W_ROWS)
  ) u_bank (
      .clk_i  (clk_i),
      .write_i(writes),
      .wrow_i (row),
      .wdata_i(codes),
      .read_i (read_i),
      .rrow_i (read_row_i),
      .row_o  (codes_o)
  );
endmodule

`default_nettype wire
