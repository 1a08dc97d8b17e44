// Says where each beat of a load goes, in a memory of ROWS rows of WORDS words, both at least 2.
//
// A beat fills a word. With squeezed_i, three beats fill four: the third also fills the word after
// its own. The beat marked first_i goes to word 0 of row row_i, which is below ROWS. Row 0 follows
// the last. The outputs are combinational: with load_i, writes_o has a bit for each word to write.
`default_nettype none

module dn_row_cursor #(
    parameter WORDS = 10,
    parameter ROWS  = 16
) (
    input  wire                    clk_i,
    input  wire                    load_i,
    input  wire                    squeezed_i,
    input  wire                    first_i,
    input  wire [$clog2(ROWS)-1:0] row_i,
    output wire [       WORDS-1:0] writes_o,
    output wire [$clog2(ROWS)-1:0] row_o
);
  localparam BITS = $clog2(ROWS);
  localparam [BITS-1:0] LAST_ROW = ROWS[BITS-1:0] - 1'b1;

  reg  [WORDS-1:0] word_q;  // one-hot
  reg  [ BITS-1:0] row_q;
  wire [WORDS-1:0] word = first_i ? 1 : word_q;
  wire [WORDS-1:0] filled, next;

  genvar i;
  generate
    for (i = 0; i < WORDS; i = i + 1) begin : g_word
      localparam BEFORE = (i + WORDS - 1) % WORDS;
      assign filled[i] = word[i] || i % 4 == 3 && squeezed_i && word[BEFORE];
      assign next[i]   = filled[BEFORE] && !(i % 4 == 3 && squeezed_i);
    end
  endgenerate

  assign writes_o = filled & {WORDS{load_i}};
  assign row_o = first_i ? row_i : row_q;

  always @(posedge clk_i) begin
    if (load_i) begin
      word_q <= next;
      row_q  <= !next[0] ? row_o : row_o == LAST_ROW ? 0 : row_o + 1'b1;
    end
  end
endmodule

`default_nettype wire
