// Fetches a run: the five lines of the feature map from the one that holds addr_i. Bytes outside
// the image read as pad_i, so padding takes no memory and no clocks.
//
// A step uses span_i + 1 bytes of its run, from addr_i on, or with from_line_i from the run's
// start. Only the words that hold some of those change in run_o, and only those of them that reach
// into the image are read: words_o asks for them at once.
//
// The byte at addr_i is in column column_i, which is signed, and the image has the columns from 0
// to below limit_i. The feature map answers on banks_i one clock after the other inputs, and run_o
// follows them by two.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_run_fetch #(
    parameter NTS = 4
) (
    input  wire                                       clk_i,
    input  wire                                       valid_i,
    input  wire [$clog2(`DN_BANKS*`DN_LINE(NTS))-1:0] addr_i,  // bank, and byte of the line
    input  wire                                       from_line_i,
    input  wire [                                7:0] span_i,
    input  wire                                       row_inside_i,
    input  wire [                               19:0] column_i,
    input  wire [                               19:0] limit_i,
    input  wire [                                7:0] pad_i,
    output wire [          `DN_RUN(NTS)/`DN_WORD-1:0] words_o,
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

  wire [BOUND_BITS-1:0] first_d = held(first);
  wire [BOUND_BITS-1:0] past_d = row_inside_i ? held(past) : 0;
  wire [LINE_LOG-1:0] first_used = from_line_i ? 0 : addr_i[LINE_LOG-1:0];
  wire [8:0] last_used = {{9 - LINE_LOG{1'b0}}, first_used} + {1'b0, span_i};

  localparam [WORDS-1:0] ALL = {WORDS{1'b1}};
  wire [WORDS-1:0] used =
      {WORDS{valid_i}} & ALL << (first_used >> WORD_LOG) & ~(ALL << 1 << (last_used >> WORD_LOG));
  wire [WORDS-1:0] after_image = ALL << |past_d[WORD_LOG-1:0] << (past_d >> WORD_LOG);
  assign words_o = used & ALL << (first_d >> WORD_LOG) & ~after_image;

  reg [WORDS-1:0] used_q;
  reg [BANK_BITS-1:0] bank_q;
  reg [BOUND_BITS-1:0] first_q, past_q;
  reg [7:0] pad_q;

  wire [RUN*8-1:0] lines;
  dn_shift_down #(
      .IN_BITS ((`DN_BANKS * LINE + RUN - LINE) * 8),
      .OUT_BITS(RUN * 8),
      .UNIT    (LINE * 8),
      .STAGES  (BANK_BITS)
  ) u_order (
      .data_i  ({banks_i[(RUN-LINE)*8-1:0], banks_i}),
      .amount_i(bank_q),
      .data_o  (lines)
  );

  wire [RUN-1:0] in_image = {RUN{1'b1}} << first_q & ~({RUN{1'b1}} << past_q);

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
    if (valid_i) begin
      {bank_q, first_q, past_q, pad_q} <= {addr_i[LINE_LOG+:BANK_BITS], first_d, past_d, pad_i};
      `DN_COUNT(bounds)
    end
    for (w = 0; w < WORDS; w = w + 1) begin
      if (used_q[w]) begin
        run_o[w*WORD*8+:WORD*8] <= padded(lines[w*WORD*8+:WORD*8], in_image[w*WORD+:WORD], pad_q);
        `DN_COUNT(words)
      end
    end
  end
endmodule

`default_nettype wire
