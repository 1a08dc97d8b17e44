// From the feature map's banks to a byte of an NT's window, against "Reading" in docs/program.md.
`default_nettype none
`include "dn_geometry.vh"

module fv_run #(
    parameter NTS = 4
) (
    input wire                                  clk, valid, row_inside,
    input wire [$clog2(`DN_BANKS*`DN_LINE(NTS))-1:0] addr,
    input wire [                          19:0] column, limit,
    input wire [                           7:0] pad,
    input wire [                      2:0][6:0] offsets,
    input wire [`DN_BANKS*`DN_LINE(NTS)-1:0][7:0] banks
);

  localparam LINE = `DN_LINE(NTS);

  // Each input, one and two clocks later.
  reg [2:1] valids = 0;
  reg [$clog2(`DN_BANKS*LINE)-1:0] addr_q;
  reg [19:0] column_q, limit_q;
  reg [7:0] pad_q;
  reg row_inside_q;
  always @(posedge clk) begin
    valids <= {valids[1], valid};
    {addr_q, column_q, limit_q, pad_q, row_inside_q} <= {addr, column, limit, pad, row_inside};
  end

  wire [$clog2(LINE)-1:0] a = addr_q;
  wire [`DN_RUN(NTS)-1:0][7:0] run;
  wire [NTS*`DN_WINDOW-1:0][7:0] windows, shares;

  dn_run_fetch #(NTS) u_fetch (
      .clk_i(clk), .valid_i(valid), .addr_i(addr), .row_inside_i(row_inside), .column_i(column),
      .limit_i(limit), .pad_i(pad), .banks_i(banks), .run_o(run)
  );
  dn_windows #(NTS) u_windows (
      .clk_i(clk), .start_i(a), .offsets_i(offsets), .run_i(run), .windows_o(windows), .shares_o(shares)
  );

  // The solver picks a byte of the run, and a byte of one NT's window, which stand for all.
  (* anyconst *) wire [7:0] i;
  (* anyconst *) wire [5:0] w;
  (* anyconst *) wire [1:0] n;

  wire [$clog2(`DN_BANKS*LINE)-1:0] place = addr_q - a + i;
  wire signed [23:0] its_column = $signed(column_q) + $signed({1'b0, i}) - $signed({1'b0, a});
  wire in_image = row_inside_q && its_column >= 0 && its_column < $signed({1'b0, limit_q});

  reg [7:0] expected, start;
  reg was_in_image;
  always @(posedge clk) begin
    expected     <= in_image ? banks[place] : pad_q;
    was_in_image <= in_image;
    start        <= a + (n == 0 ? 0 : offsets[n-1]);
  end

  wire [8:0] from = start + w;
  wire defined = start <= `DN_MAX_START(NTS) && from < `DN_RUN(NTS);

  always @* begin
    assume (i < `DN_RUN(NTS) && w < `DN_WINDOW && n < NTS);
    if (valids[2]) begin
      run_is_read_or_padded : assert (run[i] == expected);
      window_starts_at_its_offset : assert (!defined || windows[n*`DN_WINDOW+w] == run[from]);
      share_is_the_nts_channels : assert (shares[n*`DN_WINDOW+w] == run[w[5:3]*LINE+8*n+w[2:0]]);
      last_byte_is_read : cover (was_in_image && i == `DN_RUN(NTS) - 1 && run[i] != 0);
      a_byte_is_padded : cover (!was_in_image && run[i] != 0);
    end
  end

endmodule
