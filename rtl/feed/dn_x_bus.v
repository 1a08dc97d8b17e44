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

  // No ring is shorter than five, so a sweep writes at most one of any five neighbouring lanes,
  // and they can share a source. With rings of 7 or 9 the five may straddle two rings.
  function [7:0] straddling(input integer first_lane, input integer size);
    reg [4:0] later_ring;
    begin
      later_ring = 5'b11111 << size - first_lane % size;
      straddling = |(write_i[first_lane+:5] & later_ring) ? window[(first_lane+4)/size*8+:8] :
                                                            window[first_lane/size*8+:8];
    end
  endfunction

  function [7:0] ring_source(input integer e, input integer j);
    case (feed_i)
      `DN_FEED_RING7:     ring_source = straddling(25 * e + 5 * j, 7);
      `DN_FEED_RING9:     ring_source = straddling(25 * e + 5 * j, 9);
      `DN_FEED_DEPTHWISE: ring_source = run_i[(32*j+8*NT+e)*8+:8];
      default:            ring_source = window[(8*j+e)*8+:8];
    endcase
  endfunction

  function [200*8-1:0] assigned(input [200*8-1:0] held);
    integer e, j, r;
    reg [199:0] shared;
    reg [ 39:0] five;
    begin
      shared = window[199:0];
      if (feed_i != `DN_FEED_RUN) begin
        for (j = 0; j < 5; j = j + 1) begin
          shared[40*j+:40] = {5{feed_i == `DN_FEED_BYTES ? window[8*j+:8] : window[64*j+:8]}};
        end
      end
      assigned = held;
      for (e = 0; e < 8; e = e + 1) begin
        for (j = 0; j < 5; j = j + 1) begin
          if (feed_i <= `DN_FEED_CHANNEL) five = shared[40*j+:40];
          else five = {5{ring_source(e, j)}};
          for (r = 0; r < 5; r = r + 1) begin
            if (write_i[25*e+5*j+r]) assigned[(25*e+5*j+r)*8+:8] = five[8*r+:8];
          end
        end
      end
    end
  endfunction

  always @(posedge clk_i) if (valid_i) x_o <= assigned(x_o);
endmodule

`default_nettype wire
