// Max pooling on the way out of the array, at no cost in clocks.
//
// Across: the 32 bytes are four neighbouring pixels of 8 channels or two of 16, and pairs_i pools
// each two into one, leaving 16 bytes. Down: results come a row at a time, and pooled_o is the
// largest since the one marked first_i. With no pairs and first_i set, bytes pass unchanged.
//
// pooled_o follows valid_i by one clock.
`default_nettype none
`include "dn_isa.vh"

module dn_pool (
    input  wire         clk_i,
    input  wire         valid_i,
    input  wire         first_i,
    input  wire [  1:0] pairs_i,
    input  wire [255:0] bytes_i,
    output reg  [255:0] pooled_o
);
  function [127:0] larger(input [127:0] a, input [127:0] b);
    integer i;
    for (i = 0; i < 128; i = i + 8) larger[i+:8] = a[i+:8] > b[i+:8] ? a[i+:8] : b[i+:8];
  endfunction

  wire         of8 = pairs_i == `DN_PAIRS_OF8;
  wire [127:0] left = of8 ? {bytes_i[128+:64], bytes_i[0+:64]} : bytes_i[127:0];
  wire [127:0] right = of8 ? {bytes_i[192+:64], bytes_i[64+:64]} : bytes_i[255:128];
  wire [127:0] lower = pairs_i == `DN_PAIRS_NONE ? left : larger(left, right);
  wire [127:0] upper = bytes_i[255:128];

  always @(posedge clk_i) begin
    if (valid_i) begin
      if (first_i) pooled_o <= {upper, lower};
      else pooled_o <= {larger(upper, pooled_o[255:128]), larger(lower, pooled_o[127:0])};
    end
  end
endmodule

`default_nettype wire
