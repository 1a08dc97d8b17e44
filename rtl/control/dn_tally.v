// Counts what has begun and not yet ended. The user keeps the count from 0 to MOST.
//
// count_o follows up_i and down_i by one clock. clear_i wins over both.
`default_nettype none

module dn_tally #(
    parameter MOST = 8
) (
    input  wire                      clk_i,
    input  wire                      clear_i,
    input  wire                      up_i,
    input  wire                      down_i,
    output reg  [$clog2(MOST+1)-1:0] count_o
);
  localparam BITS = $clog2(MOST + 1);

  always @(posedge clk_i) begin
    if (clear_i) count_o <= 0;
    else if (up_i != down_i) count_o <= count_o + {{BITS - 1{down_i}}, 1'b1};
  end

`ifndef SYNTHESIS
  `include "contracts/dn_tally.vh"
`endif
endmodule

`default_nettype wire
