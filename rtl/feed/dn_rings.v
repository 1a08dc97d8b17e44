// A register of one NT's lanes, that loads or rotates.
//
// The lanes form rings of 5, 7 or 9, as feed_i says: lanes 0 to K - 1, K to 2K - 1 and so on. A
// rotation moves every lane to the one below it, and the lowest of a ring to its top. Lanes left
// over after the last whole ring stay put. Each NT's w-bus is one of these: this is the paper's
// column rotation.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"

module dn_rings #(
    parameter WIDTH = 1
) (
    input  wire                          clk_i,
    input  wire [                   2:0] feed_i,
    input  wire                          load_i,
    input  wire                          rotate_i,  // load_i comes first
    input  wire [`DN_NT_LANES*WIDTH-1:0] lanes_i,
    output reg  [`DN_NT_LANES*WIDTH-1:0] lanes_o
);
  localparam W = WIDTH;
  localparam LANES = `DN_NT_LANES;

  function [LANES*W-1:0] rotated(input [LANES*W-1:0] lanes);
    integer element, i;
    begin
      rotated = lanes;
      if (feed_i == `DN_FEED_RING7) begin
        for (i = 0; i + 7 <= LANES; i = i + 7) begin
          rotated[i*W+:7*W] = {lanes[i*W+:W], lanes[(i+1)*W+:6*W]};
        end
      end else if (feed_i == `DN_FEED_RING9) begin
        for (i = 0; i + 9 <= LANES; i = i + 9) begin
          rotated[i*W+:9*W] = {lanes[i*W+:W], lanes[(i+1)*W+:8*W]};
        end
      end else begin
        for (element = 0; element < LANES; element = element + `DN_ELEMENT_LANES) begin
          for (i = element; i < element + `DN_ELEMENT_LANES; i = i + 5) begin
            rotated[i*W+:5*W] = {lanes[i*W+:W], lanes[(i+1)*W+:4*W]};
          end
        end
      end
    end
  endfunction

  always @(posedge clk_i) begin
    if (load_i || rotate_i) begin
      if (load_i) lanes_o <= lanes_i;
      else lanes_o <= rotated(lanes_o);
      `DN_COUNT(lanes)
    end
  end
endmodule

`default_nettype wire
