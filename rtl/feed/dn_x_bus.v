// One NT's X-bus in the paper: 200 input registers, and the assignment of new bytes to them.
//
// Write w[i] for the bytes of window_i, e for the element, and 5j + r for the lane within the
// element. A lane whose write_i is set takes
//   RUN        w[5j + r]          25 bytes in a row, the same for every element
//   BYTES      w[j]               five bytes of a new row, the same for every element
//   CHANNEL    w[8j]              one channel of five 8-channel pixels, likewise
//   RING5      w[8j + e]          five 8-channel pixels, a channel an element
//   DEPTHWISE  share_i[8j + e]    the same, of pixels that are a line each
//   RING7, 9   w[lane / K]        with lanes counted through the NT, 0 to 199
//   PRODUCT    w[e]               in the lanes that make a product, and 0 in the rest
// In RUN and PRODUCT every lane is written. The others are sweeps: one lane of each ring takes the
// new row, the rest keep the rows before it and do not toggle, and the weights rotate to match.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_x_bus #(
    parameter WEIGHT_BITS = 8
) (
    input  wire                      clk_i,
    input  wire                      valid_i,
    input  wire [               2:0] feed_i,
    input  wire [  `DN_WINDOW*8-1:0] window_i,
    input  wire [  `DN_WINDOW*8-1:0] share_i,
    input  wire [  `DN_NT_LANES-1:0] write_i,
    output reg  [`DN_NT_LANES*8-1:0] x_o
);
  localparam LANES = `DN_NT_LANES;
  localparam ELEMENT = `DN_ELEMENT_LANES;
  localparam RING7_BITS = (LANES + 6) / 7 * 8;
  localparam RING9_BITS = (LANES + 8) / 9 * 8;

  // Five bytes, `step` apart, for five lanes each.
  function [ELEMENT*8-1:0] one_element(input integer step);
    integer j;
    for (j = 0; j < 5; j = j + 1) one_element[40*j+:40] = {5{window_i[8*step*j+:8]}};
  endfunction

  // Each source is zero outside its own feeds, so a lane only ORs them.
  function [LANES*8-1:0] assigned(input [LANES*8-1:0] held);
    integer e, l;
    reg [ELEMENT*8-1:0] shared;
    reg [`DN_WINDOW*8-1:0] pixels;
    reg [RING7_BITS-1:0] ring7;
    reg [RING9_BITS-1:0] ring9;
    reg [`DN_NT_ELEMENTS*8-1:0] factors;
    begin
      shared = feed_i == `DN_FEED_BYTES ? one_element(1) : 0;
      shared = shared | (feed_i == `DN_FEED_CHANNEL ? one_element(8) : 0);
      shared = shared | (feed_i == `DN_FEED_RUN ? window_i[ELEMENT*8-1:0] : 0);
      pixels = feed_i == `DN_FEED_RING5 ? window_i : 0;
      pixels = pixels | (feed_i == `DN_FEED_DEPTHWISE ? share_i : 0);
      ring7 = feed_i == `DN_FEED_RING7 ? window_i[RING7_BITS-1:0] : 0;
      ring9 = feed_i == `DN_FEED_RING9 ? window_i[RING9_BITS-1:0] : 0;
      factors = feed_i == `DN_FEED_PRODUCT ? window_i[`DN_NT_ELEMENTS*8-1:0] : 0;
      assigned = held;
      for (e = 0; e < `DN_NT_ELEMENTS; e = e + 1) begin
        for (l = 0; l < ELEMENT; l = l + 1) begin
          if (write_i[ELEMENT*e+l]) begin
            assigned[8*(ELEMENT*e+l)+:8] = shared[8*l+:8] | pixels[8*(l/5*8+e)+:8] |
                ring7[(ELEMENT*e+l)/7*8+:8] | ring9[(ELEMENT*e+l)/9*8+:8] |
                (`DN_IN_PRODUCT(WEIGHT_BITS, l) ? factors[8*e+:8] : 8'd0);
          end
        end
      end
    end
  endfunction

  always @(posedge clk_i) begin
    if (valid_i) begin
      x_o <= assigned(x_o);
      `DN_COUNT(lanes)
    end
  end
endmodule

`default_nettype wire
