// Fetches a run: the five lines of the feature map from the one that holds addr_i. Bytes outside
// the image read as pad_i, so padding takes no memory and no clocks.
//
// A step uses span_i + 1 bytes of its run, from addr_i on, or with from_line_i from the run's
// start. Only the words that hold some of those change in run_o, and only those of them that reach
// into the image are read: words_o asks for them at once, from line line_o on.
//
// The byte at addr_i is in column column_i, which is signed, and the image has the columns from 0
// to below limit_i. The feature map answers on banks_i one clock after the other inputs, and run_o
// follows them by two. With DEEP, the request comes a clock later, and run_o two.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_run_fetch #(
    parameter NTS       = 4,
    parameter ADDR_BITS = 17,
    parameter DEEP      = 0
) (
    input  wire                                       clk_i,
    input  wire                                       valid_i,
    input  wire [                      ADDR_BITS-1:0] addr_i,
    input  wire                                       from_line_i,
    input  wire [                                7:0] span_i,
    input  wire                                       row_inside_i,
    input  wire [                               19:0] column_i,
    input  wire [                               19:0] limit_i,
    input  wire [                                7:0] pad_i,
    output wire [          `DN_RUN(NTS)/`DN_WORD-1:0] words_o,
    output wire [ADDR_BITS-$clog2(`DN_LINE(NTS))-1:0] line_o,
    input  wire [      `DN_BANKS*`DN_LINE(NTS)*8-1:0] banks_i,
    output reg  [                 `DN_RUN(NTS)*8-1:0] run_o
);
  localparam LINE = `DN_LINE(NTS);
  localparam RUN = `DN_RUN(NTS);
  localparam WORD = `DN_WORD;
  localparam WORDS = RUN / WORD;
  localparam LINE_LOG = $clog2(LINE);
  localparam WORD_LOG = $clog2(WORD);
  localparam BANK_BITS = $clog2(`DN_BANKS);
  localparam BOUND_BITS = $clog2(RUN);

  // Where the image starts and ends, counted from the start of the run. Both are signed.
  wire [21:0] first = {{22 - LINE_LOG{1'b0}}, addr_i[LINE_LOG-1:0]} - {{2{column_i[19]}}, column_i};
  wire [21:0] past = first + {2'd0, limit_i};

  // The same, held to the run or just beyond it.
  function [BOUND_BITS-1:0] held(input [21:0] bound);
    held = bound[21] ? 0 : bound[BOUND_BITS-1:0] | {BOUND_BITS{|bound[20:BOUND_BITS]}};
  endfunction

  wire [ADDR_BITS-LINE_LOG-1:0] line = addr_i[ADDR_BITS-1:LINE_LOG];
  wire [BOUND_BITS-1:0] past_or_none = row_inside_i ? held(past) : 0;
  wire [LINE_LOG-1:0] span_start = from_line_i ? 0 : addr_i[LINE_LOG-1:0];
  wire [8:0] span_end = {{9 - LINE_LOG{1'b0}}, span_start} + {1'b0, span_i};

  wire asking;
  wire [BOUND_BITS-1:0] first_d, past_d;
  wire [LINE_LOG-1:0] first_used;
  wire [8:0] last_used;
  wire [7:0] pad_d;
  dn_delay #(
      .WIDTH (ADDR_BITS + 2 * BOUND_BITS + 17),
      .CLOCKS(DEEP)
  ) u_request (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(valid_i),
      .data_i ({line, held(first), past_or_none, span_start, span_end, pad_i}),
      .valid_o(asking),
      .data_o ({line_o, first_d, past_d, first_used, last_used, pad_d})
  );

  localparam [WORDS-1:0] ALL = {WORDS{1'b1}};
  wire [WORDS-1:0] used =
      {WORDS{asking}} & ALL << (first_used >> WORD_LOG) & ~(ALL << 1 << (last_used >> WORD_LOG));
  wire [WORDS-1:0] after_image = ALL << |past_d[WORD_LOG-1:0] << (past_d >> WORD_LOG);
  assign words_o = used & ALL << (first_d >> WORD_LOG) & ~after_image;

  reg [WORDS-1:0] used_q;
  reg [BANK_BITS-1:0] bank_q;
  reg [BOUND_BITS-1:0] first_q, past_q;
  reg [7:0] pad_q;

  wire [WORDS-1:0] changing;
  wire [`DN_BANKS*LINE*8-1:0] banks;
  wire [BANK_BITS-1:0] bank;
  wire [BOUND_BITS-1:0] image_first, image_past;
  wire [7:0] padding;
  dn_delay #(
      .WIDTH (`DN_BANKS * LINE * 8 + BANK_BITS + 2 * BOUND_BITS + 8),
      .CLOCKS(DEEP),
      .VALIDS(WORDS)
  ) u_answer (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(used_q),
      .data_i ({bank_q, first_q, past_q, pad_q, banks_i}),
      .valid_o(changing),
      .data_o ({bank, image_first, image_past, padding, banks})
  );

  wire [RUN*8-1:0] lines;
  dn_shift_down #(
      .IN_BITS ((`DN_BANKS * LINE + RUN - LINE) * 8),
      .OUT_BITS(RUN * 8),
      .UNIT    (LINE * 8),
      .STAGES  (BANK_BITS)
  ) u_order (
      .data_i  ({banks[(RUN-LINE)*8-1:0], banks}),
      .amount_i(bank),
      .data_o  (lines)
  );

  wire [RUN-1:0] in_image = {RUN{1'b1}} << image_first & ~({RUN{1'b1}} << image_past);

  function [WORD*8-1:0] padded(input [WORD*8-1:0] bytes, input [WORD-1:0] keep, input [7:0] pad);
    integer i;
    reg [WORD*8-1:0] mask;
    begin
      for (i = 0; i < WORD; i = i + 1) mask[8*i+:8] = {8{keep[i]}};
      padded = bytes & mask | {WORD{pad}} & ~mask;
    end
  endfunction

  integer w;
  always @(posedge clk_i) begin
    used_q <= used;
    if (asking) begin
      {bank_q, first_q, past_q, pad_q} <= {line_o[BANK_BITS-1:0], first_d, past_d, pad_d};
      `DN_COUNT(bounds)
    end
    for (w = 0; w < WORDS; w = w + 1) begin
      if (changing[w]) begin
        run_o[w*WORD*8+:WORD*8] <= padded(lines[w*WORD*8+:WORD*8], in_image[w*WORD+:WORD], padding);
        `DN_COUNT(words)
      end
    end
  end
endmodule

`default_nettype wire
