// From the feature map's banks to an NT's window, against "Reading" in docs/design/program.md.
`default_nettype none
`include "dn_geometry.vh"

module fv_run #(
    parameter NTS = 4
) (
    input wire                                       clk, valid, row_inside, from_line,
    input wire [$clog2(`DN_BANKS*`DN_LINE(NTS))-1:0] addr,
    input wire [                               19:0] column, limit,
    input wire [                                7:0] pad, span,
    input wire [                            3*7-1:0] offsets,
    input wire [      `DN_BANKS*`DN_LINE(NTS)*8-1:0] banks
);

  localparam LINE = `DN_LINE(NTS), RUN = `DN_RUN(NTS), WINDOW = `DN_WINDOW;

  // The inputs a clock later, when the banks answer.
  reg [2:1] valids = 0;
  reg [$clog2(`DN_BANKS*LINE)-1:0] addr_q;
  reg [19:0] column_q, limit_q;
  reg [7:0] pad_q, span_q;
  reg row_inside_q, from_line_q;
  wire [RUN/`DN_WORD-1:0] words;
  reg [RUN/`DN_WORD-1:0] asked;
  always @(posedge clk) begin
    valids <= {valids[1], valid};
    {addr_q, column_q, limit_q, pad_q, row_inside_q} <= {addr, column, limit, pad, row_inside};
    {span_q, from_line_q, asked} <= {span, from_line, words};
  end

  wire [$clog2(LINE)-1:0] a = addr_q;
  wire [RUN*8-1:0] run;
  wire [NTS*WINDOW*8-1:0] windows, shares;

  dn_run_fetch #(NTS, $bits(addr)) u_fetch (
      .clk_i(clk), .valid_i(valid), .addr_i(addr), .row_inside_i(row_inside), .column_i(column),
      .limit_i(limit), .pad_i(pad), .from_line_i(from_line), .span_i(span), .words_o(words), .line_o(),
      .banks_i(banks), .run_o(run)
  );
  dn_windows #(NTS) u_windows (
      .clk_i(clk), .valid_i(valids[1]), .start_i(a), .offsets_i(offsets), .run_i(run),
      .windows_o(windows), .shares_o(shares)
  );

  // Byte i is in column c - a + i, so column 0 is at byte a - c. Nothing here can overflow.
  wire signed [23:0] origin = $signed({1'b0, a}) - $signed(column_q);
  wire signed [23:0] past = origin + $signed({1'b0, limit_q});
  wire [2:0] bank = addr_q / LINE;
  wire [RUN*8-1:0] lines = {banks, banks} >> {bank, {$clog2(LINE * 8){1'b0}}};

  wire [8:0] first_used = from_line_q ? 0 : a;
  wire [RUN-1:0] using, seeing;
  reg [RUN-1:0] used, in_image;
  reg [RUN*8-1:0] read;
  reg [7:0] padding;
  wire [RUN-1:0] fetched;
  always @(posedge clk) {read, padding} <= {lines, pad_q};

  for (genvar i = 0; i < RUN; i++) begin : g_byte
    assign using[i] = first_used <= i && i <= first_used + span_q;
    assign seeing[i] = row_inside_q && origin <= i && i < past;
    assign fetched[i] = !used[i] || run[8*i+:8] == (in_image[i] ? read[8*i+:8] : padding);
  end
  always @(posedge clk) {used, in_image} <= {using, seeing};

  wire [RUN/`DN_WORD-1:0] needed;
  for (genvar w = 0; w < RUN / `DN_WORD; w++)
    assign needed[w] = |using[w*`DN_WORD+:`DN_WORD] && |seeing[w*`DN_WORD+:`DN_WORD];

  // The shifter between a window's two ends is proved in fv_shift.sv.
  wire [NTS-1:0] starts, ends;
  wire [NTS*5-1:0] shared;
  wire [4*7-1:0] all_offsets = {offsets, 7'd0};

  for (genvar n = 0; n < NTS; n++) begin : g_nt
    reg [7:0] start;
    always @(posedge clk) start <= a + all_offsets[7*n+:7];
    wire [WINDOW*8-1:0] got = windows[n*WINDOW*8+:WINDOW*8], due = run >> {start, 3'd0};
    wire undefined = start > `DN_MAX_START(NTS);

    assign starts[n] = undefined || got[7:0] == due[7:0];
    assign ends[n] = undefined || start + WINDOW > RUN || got[WINDOW*8-1-:8] == due[WINDOW*8-1-:8];
    for (genvar j = 0; j < 5; j++) assign shared[5*n+j] = shares[64*(5*n+j)+:64] == run[8*(LINE*j+8*n)+:64];
  end

  always @* begin
    if (valids[1] && limit_q != 0) just_the_needed_words_are_read : assert (asked == needed);
    if (valids[2]) begin
      run_is_read_or_padded : assert (&fetched);
      window_is_where_its_offset_says : assert (&starts && &ends);
      share_is_the_nts_channels : assert (&shared);
      padded_at_both_ends : cover (in_image == 2 && used[1] && run[15:8] != padding);
    end
  end

endmodule
