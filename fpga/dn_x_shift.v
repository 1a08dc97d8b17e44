// dn_x_shift for FPGAs. Use it in place of rtl/feed/dn_x_shift.v: the ports and the timing are the
// same, and `make formal` proves both.
//
// There one register serves all the elements where it can, which saves energy but puts a
// multiplexer on the longest path. Here every lane's register feeds its lane directly.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_x_shift #(
    parameter WEIGHT_BITS = 8
) (
    input  wire                      clk_i,
    input  wire                      valid_i,
    input  wire                      compute_i,
    input  wire [               2:0] feed_i,
    input  wire [  `DN_WINDOW*8-1:0] window_i,
    input  wire [  `DN_WINDOW*8-1:0] share_i,
    output reg  [`DN_NT_LANES*8-1:0] x_o
);
  localparam LANES = `DN_NT_LANES;
  localparam ELEMENT = `DN_ELEMENT_LANES;
  localparam WINDOW_BITS = `DN_WINDOW * 8;

  wire unused_compute = compute_i;

  // Each choice has a flip-flop of its own, so that it takes one input of a LUT and not three.
  reg valid_q, run_q, bytes_q, channel_q, ring5_q, ring7_q, ring9_q, depthwise_q, ring7_or_9_q;
  reg product_q;  // and valid

  always @(posedge clk_i) begin
    valid_q      <= valid_i;
    run_q        <= feed_i == `DN_FEED_RUN;
    bytes_q      <= feed_i == `DN_FEED_BYTES;
    channel_q    <= feed_i == `DN_FEED_CHANNEL;
    ring5_q      <= feed_i == `DN_FEED_RING5;
    ring7_q      <= feed_i == `DN_FEED_RING7;
    ring9_q      <= feed_i == `DN_FEED_RING9;
    depthwise_q  <= feed_i == `DN_FEED_DEPTHWISE;
    ring7_or_9_q <= feed_i == `DN_FEED_RING7 || feed_i == `DN_FEED_RING9;
    product_q    <= feed_i == `DN_FEED_PRODUCT && valid_i;
  end

  function [LANES*8-1:0] stepped(input [LANES*8-1:0] held, input [WINDOW_BITS-1:0] window,
                                 input [WINDOW_BITS-1:0] share);
    integer e, j, k;
    reg [7:0] shared;
    reg [WINDOW_BITS-1:0] pixels;
    begin
      stepped = run_q ? {`DN_NT_ELEMENTS{window[ELEMENT*8-1:0]}} : held << 8;

      // Lane 0 of each ring of five. Each source is zero outside its own feeds.
      pixels = window & {WINDOW_BITS{ring5_q}} | share & {WINDOW_BITS{depthwise_q}};
      for (j = 0; j < 5; j = j + 1) begin
        if (`DN_IN_PRODUCT(WEIGHT_BITS, 5 * j)) begin
          pixels[64*j+:64] = pixels[64*j+:64] | window[63:0] & {64{product_q}};
        end
        shared = window[8*5*j+:8] & {8{run_q}} | window[8*j+:8] & {8{bytes_q}} |
            window[8*8*j+:8] & {8{channel_q}};
        for (e = 0; e < `DN_NT_ELEMENTS; e = e + 1) begin
          k = ELEMENT * e + 5 * j;
          stepped[8*k+:8] = ring7_or_9_q ? held[8*((k+LANES-1)%LANES)+:8] :
              shared | pixels[8*(8*j+e)+:8];
        end
      end

      if (ring7_q) for (k = 0; k + 7 <= LANES; k = k + 7) stepped[8*k+:8] = window[k/7*8+:8];
      if (ring9_q) for (k = 0; k + 9 <= LANES; k = k + 9) stepped[8*k+:8] = window[k/9*8+:8];
    end
  endfunction

  // The lanes that make no product are cleared by their flip-flops' reset, which takes no LUT.
  integer lane;
  always @(posedge clk_i) begin
    if (valid_q) x_o <= stepped(x_o, window_i, share_i);
    if (product_q) begin
      for (lane = 0; lane < LANES; lane = lane + 1) begin
        if (!`DN_IN_PRODUCT(WEIGHT_BITS, lane % ELEMENT)) x_o[8*lane+:8] <= 8'd0;
      end
    end
  end
endmodule

`default_nettype wire
