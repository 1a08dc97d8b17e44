// The w bank: rows of a weight for every lane.
//
// A beat holds 16 weights of 8 bits, or one element's 25 of 5 bits. They are decoded here, on the
// way in, so that many decoders serve all the lanes and none is in the path of a product.
//
// With load_six_bits_i, which needs 8-bit hardware, three beats bring four words of 16 weights:
//
//   beat        0            1            2
//   byte i      d[1:0] a     d[3:2] b     d[5:4] c      a, b, c, d: weight i of each word, 6 bits
//
// A load starts at row load_row_i with the beat marked load_first_i, and row 0 follows the last.
// A read answers 1 + 2 * DEEP clocks later and holds. Both rows are below W_ROWS. If PORTS is 1,
// no clock may have both a load and a read.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_psi.vh"

module dn_weights #(
    parameter WEIGHT_BITS = 8,
    parameter W_ROWS      = 240,
    parameter NTS         = 4,
    parameter PORTS       = 2,
    parameter DEEP        = 0
) (
    input  wire                                                 clk_i,
    input  wire                                                 load_i,
    input  wire                                                 load_six_bits_i,
    input  wire                                                 load_first_i,
    input  wire [                           $clog2(W_ROWS)-1:0] load_row_i,
    input  wire [                            `DN_BEAT_BITS-1:0] load_data_i,
    input  wire                                                 read_i,
    input  wire [                           $clog2(W_ROWS)-1:0] read_row_i,
    output wire [`DN_LANES(NTS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam WORD_WEIGHTS = `DN_BEAT_BITS / WEIGHT_BITS;
  localparam WORDS = (`DN_LANES(NTS) + WORD_WEIGHTS - 1) / WORD_WEIGHTS;

  // With DEEP the decoders have a clock to themselves, and reads wait as long as loads.
  wire load, load_six_bits, load_first, read;
  wire [$clog2(W_ROWS)-1:0] load_row, read_row;
  wire [`DN_BEAT_BITS-1:0] load_data;
  dn_delay #(
      .WIDTH (2 + $clog2(W_ROWS) + `DN_BEAT_BITS),
      .CLOCKS(DEEP)
  ) u_load (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(load_i),
      .data_i ({load_six_bits_i, load_first_i, load_row_i, load_data_i}),
      .valid_o(load),
      .data_o ({load_six_bits, load_first, load_row, load_data})
  );

  dn_delay #(
      .WIDTH ($clog2(W_ROWS)),
      .CLOCKS(DEEP)
  ) u_read (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(read_i),
      .data_i (read_row_i),
      .valid_o(read),
      .data_o (read_row)
  );

  wire six_bits = WEIGHT_BITS == 8 && load_six_bits;
  wire [WORDS-1:0] writes;
  wire [$clog2(W_ROWS)-1:0] row;
  dn_row_cursor #(
      .WORDS(WORDS),
      .ROWS (W_ROWS)
  ) u_cursor (
      .clk_i     (clk_i),
      .load_i    (load),
      .squeezed_i(six_bits),
      .first_i   (load_first),
      .row_i     (load_row),
      .writes_o  (writes),
      .row_o     (row)
  );

  wire [WORD_WEIGHTS*CODE_BITS-1:0] codes, fourth_codes;
  wire [WORD_WEIGHTS*WEIGHT_BITS-1:0] weights;

  genvar i;
  generate
    for (i = 0; i < WORD_WEIGHTS; i = i + 1) begin : g_weight
      dn_weight_decoder #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(weights[WEIGHT_BITS*i+:WEIGHT_BITS]),
          .code_o  (codes[CODE_BITS*i+:CODE_BITS])
      );
    end

    if (WEIGHT_BITS == 8) begin : g_six_bits
      // The spare bits of this beat and of the two before. They rest in any other load.
      wire [2*WORD_WEIGHTS-1:0] spare;
      reg [2*WORD_WEIGHTS-1:0] last_q, last_but_one_q;
      wire [WORD_WEIGHTS*CODE_BITS-1:0] spare_codes;

      always @(posedge clk_i) begin
        if (load && six_bits) {last_q, last_but_one_q} <= {spare, last_q};
      end

      for (i = 0; i < WORD_WEIGHTS; i = i + 1) begin : g_weight
        wire [7:0] given = load_data[8*i+:8];
        assign weights[8*i+:8] = six_bits ? {{2{given[5]}}, given[5:0]} : given;
        assign spare[2*i+:2]   = six_bits ? given[7:6] : 2'd0;

        dn_weight_decoder u_decoder (
            .weight_i({{2{spare[2*i+1]}}, spare[2*i+:2], last_q[2*i+:2], last_but_one_q[2*i+:2]}),
            .code_o  (spare_codes[CODE_BITS*i+:CODE_BITS])
        );
      end

      assign fourth_codes = six_bits ? spare_codes : codes;
    end else begin : g_five_bits
      wire unused_spare_bits = &load_data[`DN_BEAT_BITS-1-:3];
      assign weights = load_data[WORD_WEIGHTS*WEIGHT_BITS-1:0];
      assign fourth_codes = codes;
    end
  endgenerate

  dn_row_bank #(
      .PURPOSE  ("weights"),
      .PORTS    (PORTS),
      .BEAT_BITS(WORD_WEIGHTS * CODE_BITS),
      .ROW_BITS (`DN_LANES(NTS) * CODE_BITS),
      .ROWS     (W_ROWS),
      .DEEP     (DEEP)
  ) u_bank (
      .clk_i   (clk_i),
      .write_i (writes),
      .wrow_i  (row),
      .wdata_i (codes),
      .fourth_i(fourth_codes),
      .read_i  (read),
      .rrow_i  (read_row),
      .row_o   (codes_o)
  );
endmodule

`default_nettype wire
