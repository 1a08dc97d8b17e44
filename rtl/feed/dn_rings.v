// A register of 200 lanes, one NT's worth, that loads or rotates.
//
// The lanes form rings of 5, 7 or 9, as feed_i says: lanes 0 to K - 1, K to 2K - 1 and so on. A
// rotation moves every lane to the next of its ring. Lanes left over after the last whole ring
// drain to zero. The w-bus is four of these: this is the paper's column rotation.
`default_nettype none
`include "dn_isa.vh"

module dn_rings #(
    parameter WIDTH = 1
) (
    input  wire                 clk_i,
    input  wire [          2:0] feed_i,
    input  wire                 load_i,
    input  wire                 rotate_i,  // load_i comes first
    input  wire [200*WIDTH-1:0] lanes_i,
    output reg  [200*WIDTH-1:0] lanes_o
);
  localparam BITS = 200 * WIDTH;

  function [BITS-1:0] ring_starts(input integer size);
    integer i;
    for (i = 0; i < BITS; i = i + 1) ring_starts[i] = i / WIDTH % size == 0;
  endfunction

  localparam [BITS-1:0] STARTS5 = ring_starts(5);
  localparam [BITS-1:0] STARTS7 = ring_starts(7);
  localparam [BITS-1:0] STARTS9 = ring_starts(9);

  always @(posedge clk_i) begin
    if (load_i) lanes_o <= lanes_i;
    else if (rotate_i) begin
      case (feed_i)
        `DN_FEED_RING7: lanes_o <= lanes_o << WIDTH & ~STARTS7 | lanes_o >> 6 * WIDTH & STARTS7;
        `DN_FEED_RING9: lanes_o <= lanes_o << WIDTH & ~STARTS9 | lanes_o >> 8 * WIDTH & STARTS9;
        default:        lanes_o <= lanes_o << WIDTH & ~STARTS5 | lanes_o >> 4 * WIDTH & STARTS5;
      endcase
    end
  end
endmodule

`default_nettype wire
