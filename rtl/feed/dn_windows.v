// Cuts from a run what each NT's X-bus chooses among.
//
// NT n's window is the 40 bytes from start_i + its offset; NT 0 has no offset. Its share is bytes
// 8n to 8n + 7 of each of the five lines: its channels of five pixels that are a line each.
//
// valid_i, start_i and offsets_i come one clock before run_i, from which the outputs are
// combinational.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_windows #(
    parameter NTS = 4
) (
    input  wire                             clk_i,
    input  wire                             valid_i,
    input  wire [$clog2(`DN_LINE(NTS))-1:0] start_i,
    input  wire [    (`DN_MAX_NTS-1)*7-1:0] offsets_i,
    input  wire [       `DN_RUN(NTS)*8-1:0] run_i,
    output wire [     NTS*`DN_WINDOW*8-1:0] windows_o,
    output wire [     NTS*`DN_WINDOW*8-1:0] shares_o
);
  localparam LINE = `DN_LINE(NTS);
  localparam LINE_LOG = $clog2(LINE);
  localparam WINDOW_BITS = `DN_WINDOW * 8;
  localparam SHARE_BITS = `DN_NT_ELEMENTS * 8;

  wire unused_offsets = &offsets_i;  // of absent NTs, or beyond a shorter run

  genvar n, line;
  generate
    for (n = 0; n < NTS; n = n + 1) begin : g_nt
      localparam START_BITS = n == 0 ? LINE_LOG : $clog2(`DN_MAX_START(NTS) + 1);
      wire [START_BITS-1:0] start_d;
      reg  [START_BITS-1:0] start_q;

      if (n == 0) begin : g_first
        assign start_d = start_i;
      end else begin : g_offset
        assign start_d = {2'd0, start_i} + offsets_i[7*(n-1)+:START_BITS];
      end

      always @(posedge clk_i) begin
        if (valid_i) begin
          start_q <= start_d;
          `DN_COUNT(starts)
        end
      end

      dn_shift_down #(
          .IN_BITS (`DN_RUN(NTS) * 8),
          .OUT_BITS(WINDOW_BITS),
          .UNIT    (8),
          .STAGES  (START_BITS)
      ) u_window (
          .data_i  (run_i),
          .amount_i(start_q),
          .data_o  (windows_o[n*WINDOW_BITS+:WINDOW_BITS])
      );

      for (line = 0; line < `DN_RUN_LINES; line = line + 1) begin : g_line
        assign shares_o[n*WINDOW_BITS+line*SHARE_BITS+:SHARE_BITS] =
            run_i[line*LINE*8+n*SHARE_BITS+:SHARE_BITS];
      end
    end
  endgenerate
endmodule

`default_nettype wire
