// One NT's X-bus: 200 input registers, and the assignment of a run's bytes to them.
//
// The NT's window is the 40 bytes of the run from start_i. Write w[i] for its bytes, e for the
// element, and 5j + r for the lane within the element. A lane whose write_i is set takes
//   RUN        w[5j + r]          25 bytes in a row, the same for every element
//   BYTES      w[j]               five bytes of a new row, the same for every element
//   CHANNEL    w[8j]              one channel of five 8-channel pixels, likewise
//   RING5      w[8j + e]          five 8-channel pixels, a channel an element
//   DEPTHWISE  run[32j + 8NT + e] this NT's quarter of five 32-channel pixels
//   RING7, 9   w[lane / K]        with lanes counted through the NT, 0 to 199
// In RUN every lane is written. The others are sweeps: one lane of each ring takes the new row,
// the rest keep the rows before it and do not toggle, and the weights rotate to match.
`default_nettype none
`include "dn_isa.vh"

module dn_x_bus #(
    parameter NT = 0
) (
    input  wire             clk_i,
    input  wire             valid_i,
    input  wire [      2:0] feed_i,
    input  wire [   1279:0] run_i,
    input  wire [      6:0] start_i,
    input  wire [    199:0] write_i,
    output reg  [200*8-1:0] x_o
);
  wire [319:0] window;
  dn_shift_down #(
      .IN_BITS (1280),
      .OUT_BITS(320),
      .UNIT    (8),
      .STAGES  (7)
  ) u_window (
      .data_i  (run_i),
      .amount_i(start_i),
      .data_o  (window)
  );

  wire [319:0] quarter;
  genvar pixel;
  generate
    for (pixel = 0; pixel < 5; pixel = pixel + 1) begin : g_pixel
      assign quarter[64*pixel+:64] = run_i[256*pixel+64*NT+:64];
    end
  endgenerate

  // Five bytes, `step` apart, for five lanes each.
  function [199:0] one_element(input integer step);
    integer j;
    for (j = 0; j < 5; j = j + 1) one_element[40*j+:40] = {5{window[8*step*j+:8]}};
  endfunction

  // Each source is zero outside its own feeds, so a lane only ORs four bits: one LUT on an FPGA.
  function [1599:0] assigned(input [1599:0] held);
    integer e, l;
    reg [199:0] shared;
    reg [319:0] pixels;
    reg [231:0] ring7;
    reg [183:0] ring9;
    begin
      shared = feed_i == `DN_FEED_BYTES ? one_element(1) : 200'd0;
      shared = shared | (feed_i == `DN_FEED_CHANNEL ? one_element(8) : 200'd0);
      shared = shared | (feed_i == `DN_FEED_RUN ? window[199:0] : 200'd0);
      pixels = feed_i == `DN_FEED_RING5 ? window : 320'd0;
      pixels = pixels | (feed_i == `DN_FEED_DEPTHWISE ? quarter : 320'd0);
      ring7 = feed_i == `DN_FEED_RING7 ? window[231:0] : 232'd0;
      ring9 = feed_i == `DN_FEED_RING9 ? window[183:0] : 184'd0;
      assigned = held;
      for (e = 0; e < 8; e = e + 1) begin
        for (l = 0; l < 25; l = l + 1) begin
          if (write_i[25*e+l]) begin
            assigned[8*(25*e+l)+:8] = shared[8*l+:8] | pixels[8*(l/5*8+e)+:8] |
                ring7[(25*e+l)/7*8+:8] | ring9[(25*e+l)/9*8+:8];
          end
        end
      end
    end
  endfunction

  always @(posedge clk_i) if (valid_i) x_o <= assigned(x_o);
endmodule

`default_nettype wire
