// LINES lines of LINE bytes, dealt round BANKS RAMs so that neighbouring lines can be reached in
// the same clock. BANKS and LINES are powers of two, with at least two lines a bank.
//
// A write may straddle two lines. The low half of wmask_i picks the bytes of line wline_i, and the
// high half those of the next. An even line takes the low half of wdata_i, and an odd one the high.
// A read fetches READS lines from rline_i on. One clock later each is in its own bank's place in
// banks_o: line n at n mod BANKS.
`default_nettype none

module dn_line_banks #(
    parameter BANKS = 8,
    parameter LINE  = 32,
    parameter LINES = 64,
    parameter READS = 5
) (
    input  wire                     clk_i,
    input  wire [$clog2(LINES)-1:0] wline_i,
    input  wire [       2*LINE-1:0] wmask_i,
    input  wire [     2*LINE*8-1:0] wdata_i,
    input  wire                     read_i,
    input  wire [$clog2(LINES)-1:0] rline_i,
    output wire [ BANKS*LINE*8-1:0] banks_o
);
  localparam LINE_BITS = $clog2(LINES);
  localparam BANK_BITS = $clog2(BANKS);
  localparam WORD_BITS = LINE_BITS - BANK_BITS;

  wire [WORD_BITS-1:0] wword = wline_i[LINE_BITS-1:BANK_BITS];
  wire [WORD_BITS-1:0] rword = rline_i[LINE_BITS-1:BANK_BITS];

  genvar bank;
  generate
    for (bank = 0; bank < BANKS; bank = bank + 1) begin : g_bank
      localparam [BANK_BITS:0] BANK = bank;

      // How many lines past the first this bank's line lies. The borrow says that the count
      // has wrapped round the banks into the next word.
      wire wwrapped, rwrapped;
      wire [BANK_BITS-1:0] wahead, rahead;
      assign {wwrapped, wahead} = BANK - {1'b0, wline_i[BANK_BITS-1:0]};
      assign {rwrapped, rahead} = BANK - {1'b0, rline_i[BANK_BITS-1:0]};

      dn_ram #(
          .WIDTH(LINE * 8),
          .DEPTH(LINES / BANKS),
          .LANES(LINE)
      ) u_ram (
          .clk_i  (clk_i),
          .write_i(wmask_i[0+:LINE] & {LINE{wahead == 0}} |
                   wmask_i[LINE+:LINE] & {LINE{wahead == 1}}),
          .waddr_i(wwrapped ? wword + 1'b1 : wword),
          .wdata_i(wdata_i[bank%2*LINE*8+:LINE*8]),
          .read_i (read_i && {1'b0, rahead} < READS[BANK_BITS:0]),
          .raddr_i(rwrapped ? rword + 1'b1 : rword),
          .rdata_o(banks_o[bank*LINE*8+:LINE*8])
      );
    end
  endgenerate
endmodule

`default_nettype wire
