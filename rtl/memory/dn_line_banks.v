// LINES lines of LINE bytes, dealt round BANKS banks so that neighbouring lines can be reached in
// the same clock. BANKS and LINES are powers of two, with at least two lines a bank. A bank has a
// RAM for each word of its line, so an access wakes only the words that it needs.
//
// A write may straddle two lines. The low half of wmask_i picks the bytes of line wline_i, and the
// high half those of the next. An even line takes the low half of wdata_i, and an odd one the high.
// read_i picks words of the READS lines from rline_i on. One clock later each is in its own bank's
// place in banks_o: line n at n mod BANKS. PURPOSE is dn_sram's.
`default_nettype none
`include "dn_geometry.vh"

module dn_line_banks #(
    parameter PURPOSE = "feature_map",
    parameter BANKS   = 8,
    parameter LINE    = 32,
    parameter LINES   = 64,
    parameter READS   = 5
) (
    input  wire                           clk_i,
    input  wire [      $clog2(LINES)-1:0] wline_i,
    input  wire [             2*LINE-1:0] wmask_i,
    input  wire [           2*LINE*8-1:0] wdata_i,
    input  wire [READS*LINE/`DN_WORD-1:0] read_i,
    input  wire [      $clog2(LINES)-1:0] rline_i,
    output wire [       BANKS*LINE*8-1:0] banks_o
);
  localparam LINE_BITS = $clog2(LINES);
  localparam BANK_BITS = $clog2(BANKS);
  localparam ROW_BITS = LINE_BITS - BANK_BITS;
  localparam WORD = `DN_WORD;
  localparam WORDS = LINE / WORD;

  wire [ROW_BITS-1:0] wrow = wline_i[LINE_BITS-1:BANK_BITS];
  wire [ROW_BITS-1:0] rrow = rline_i[LINE_BITS-1:BANK_BITS];

  genvar bank, word;
  generate
    for (bank = 0; bank < BANKS; bank = bank + 1) begin : g_bank
      localparam [BANK_BITS:0] BANK = bank;

      // How many lines past the first this bank's line lies. The borrow says that the count
      // has wrapped round the banks into the next row.
      wire wwrapped, rwrapped;
      wire [BANK_BITS-1:0] wahead, rahead;
      assign {wwrapped, wahead} = BANK - {1'b0, wline_i[BANK_BITS-1:0]};
      assign {rwrapped, rahead} = BANK - {1'b0, rline_i[BANK_BITS-1:0]};

      wire [ROW_BITS-1:0] waddr = wwrapped ? wrow + 1'b1 : wrow;
      wire [ROW_BITS-1:0] raddr = rwrapped ? rrow + 1'b1 : rrow;
      wire [LINE-1:0] writes =
          wmask_i[0+:LINE] & {LINE{wahead == 0}} | wmask_i[LINE+:LINE] & {LINE{wahead == 1}};

      reg [WORDS-1:0] reads;
      integer line;
      always @* begin
        reads = 0;
        for (line = 0; line < READS; line = line + 1) begin
          reads = reads | read_i[line*WORDS+:WORDS] & {WORDS{rahead == line[BANK_BITS-1:0]}};
        end
      end

      for (word = 0; word < WORDS; word = word + 1) begin : g_word
        dn_sram #(
            .PURPOSE(PURPOSE),
            .WIDTH  (WORD * 8),
            .DEPTH  (LINES / BANKS),
            .LANES  (WORD)
        ) u_sram (
            .clk_i  (clk_i),
            .write_i(writes[word*WORD+:WORD]),
            .waddr_i(waddr),
            .wdata_i(wdata_i[(bank%2*LINE+word*WORD)*8+:WORD*8]),
            .read_i (reads[word]),
            .raddr_i(raddr),
            .rdata_o(banks_o[(bank*LINE+word*WORD)*8+:WORD*8])
        );
      end
    end
  endgenerate
endmodule

`default_nettype wire
