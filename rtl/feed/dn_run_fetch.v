// Fetches a run: the five lines of the feature map from the one that holds addr_i. Bytes outside
// the image read as pad_i, so padding takes no memory and no clocks.
//
// The byte at addr_i is in column column_i, which is signed, and the image has the columns from 0
// to below limit_i. The feature map answers on banks_i one clock after the other inputs, and run_o
// follows them by two.
`default_nettype none
`include "dn_geometry.vh"

module dn_run_fetch #(
    parameter NTS = 4
) (
    input  wire                                       clk_i,
    input  wire                                       valid_i,
    input  wire [$clog2(`DN_BANKS*`DN_LINE(NTS))-1:0] addr_i,  // bank, and byte of the line
    input  wire                                       row_inside_i,
    input  wire [                               19:0] column_i,
    input  wire [                               19:0] limit_i,
    input  wire [                                7:0] pad_i,
    input  wire [      `DN_BANKS*`DN_LINE(NTS)*8-1:0] banks_i,
    output reg  [                 `DN_RUN(NTS)*8-1:0] run_o
);
  localparam LINE = `DN_LINE(NTS);
  localparam RUN = `DN_RUN(NTS);
  localparam LINE_LOG = $clog2(LINE);
  localparam BANK_BITS = $clog2(`DN_BANKS);
  localparam BOUND_BITS = $clog2(RUN);

  // Where the image starts and ends, counted from the start of the run. Both are signed.
  wire [21:0] first = {{22 - LINE_LOG{1'b0}}, addr_i[LINE_LOG-1:0]} - {{2{column_i[19]}}, column_i};
  wire [21:0] past = first + {2'd0, limit_i};

  // The same, held to the run or just beyond it.
  function [BOUND_BITS-1:0] held(input [21:0] bound);
    held = bound[21] ? 0 : bound[BOUND_BITS-1:0] | {BOUND_BITS{|bound[20:BOUND_BITS]}};
  endfunction

  reg valid_q;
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

  function [RUN*8-1:0] padded(input [RUN*8-1:0] bytes, input [RUN-1:0] keep, input [7:0] pad);
    integer line, i;
    reg [31:0] mask;
    for (line = 0; line < RUN; line = line + LINE) begin
      for (i = line; i < line + LINE; i = i + 4) begin
        mask = {{8{keep[i+3]}}, {8{keep[i+2]}}, {8{keep[i+1]}}, {8{keep[i]}}};
        padded[8*i+:32] = bytes[8*i+:32] & mask | {4{pad}} & ~mask;
      end
    end
  endfunction

  always @(posedge clk_i) begin
    valid_q <= valid_i;
    bank_q  <= addr_i[LINE_LOG+:BANK_BITS];
    first_q <= held(first);
    past_q  <= row_inside_i ? held(past) : 0;
    pad_q   <= pad_i;
    if (valid_q) run_o <= padded(lines, in_image, pad_q);
  end
endmodule

`default_nettype wire
