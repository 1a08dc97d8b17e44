// Max pooling on the way out of the array, at no cost in clocks.
//
// Across: the line is neighbouring pixels of 8 or 16 channels, at least two, and pairs_i pools each
// two into one, which fills its first half. Down: results come a row at a time, and pooled_o is the
// largest since the one marked first_i. With no pairs and first_i set, bytes pass unchanged.
//
// pooled_o follows valid_i by one clock.
`default_nettype none
`include "dn_activity.vh"
`include "dn_isa.vh"

module dn_pool #(
    parameter LINE = 32
) (
    input  wire              clk_i,
    input  wire              valid_i,
    input  wire              first_i,
    input  wire [       1:0] pairs_i,
    input  wire [LINE*8-1:0] bytes_i,
    output reg  [LINE*8-1:0] pooled_o
);
  localparam HALF = LINE * 4;
  localparam QUARTER = LINE * 2;

  function [HALF-1:0] larger(input [HALF-1:0] a, input [HALF-1:0] b);
    integer i;
    for (i = 0; i < HALF; i = i + 8) larger[i+:8] = a[i+:8] > b[i+:8] ? a[i+:8] : b[i+:8];
  endfunction

  wire four_pixels = LINE == 4 * 8 && pairs_i == `DN_PAIRS_OF8;
  wire paired = LINE >= 2 * 8 && pairs_i != `DN_PAIRS_NONE;

  wire [QUARTER-1:0] q0, q1, q2, q3;
  assign {q3, q2, q1, q0} = bytes_i;
  wire [HALF-1:0] left = {four_pixels ? q2 : q1, q0};
  wire [HALF-1:0] right = {q3, four_pixels ? q1 : q2};
  wire [HALF-1:0] lower = paired ? larger(left, right) : left;
  wire [HALF-1:0] upper = {q3, q2};

  always @(posedge clk_i) begin
    if (valid_i) begin
      if (first_i) pooled_o <= {upper, lower};
      else pooled_o <= {larger(upper, pooled_o[HALF+:HALF]), larger(lower, pooled_o[0+:HALF])};
      `DN_COUNT(pooled)
    end
  end
endmodule

`default_nettype wire
