// One NT's X-bus for weights that are held. Each ring is a shift register: lane 0 takes the new
// byte, and lane r has the byte of r steps ago. dn_x_bus says which byte each feed takes.
//
// RUN, BYTES and CHANNEL give every element the same 25 bytes. One register then serves all eight,
// and it is clocked only for a step that computes, so the lanes are still while a sweep fills.
// PRODUCT goes through the rings, of which x_o then shows only the lanes that make a product.
//
// Controls come one clock before window_i and share_i. x_o follows those by one, and counts only
// for a step that computes.
`default_nettype none
`include "dn_activity.vh"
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
    output wire [`DN_NT_LANES*8-1:0] x_o
);
  localparam LANES = `DN_NT_LANES;
  localparam ELEMENT = `DN_ELEMENT_LANES;
  localparam ELEMENT_BITS = ELEMENT * 8;

  reg valid_q, compute_q;
  reg [2:0] feed_q;
  always @(posedge clk_i) {valid_q, compute_q, feed_q} <= {valid_i, compute_i, feed_i};

  wire alike = feed_q <= `DN_FEED_CHANNEL;

  // Each source is zero outside its own feeds, so the head of a ring only ORs them.
  function [LANES*8-1:0] shifted(input [LANES*8-1:0] held, input [2:0] feed,
                                 input [`DN_WINDOW*8-1:0] window, input [`DN_WINDOW*8-1:0] share);
    integer e, j, k;
    reg [`DN_WINDOW*8-1:0] pixels;
    begin
      shifted = held << 8;
      if (feed == `DN_FEED_RING7) begin
        for (k = 0; k + 7 <= LANES; k = k + 7) shifted[8*k+:8] = window[k/7*8+:8];
      end else if (feed == `DN_FEED_RING9) begin
        for (k = 0; k + 9 <= LANES; k = k + 9) shifted[8*k+:8] = window[k/9*8+:8];
      end else begin
        pixels = feed == `DN_FEED_RING5 ? window : 0;
        pixels = pixels | (feed == `DN_FEED_DEPTHWISE ? share : 0);
        for (j = 0; j < 5; j = j + 1) begin
          if (feed == `DN_FEED_PRODUCT && `DN_IN_PRODUCT(WEIGHT_BITS, 5 * j)) begin
            pixels[64*j+:64] = window[63:0];
          end
          for (e = 0; e < `DN_NT_ELEMENTS; e = e + 1) begin
            shifted[8*(ELEMENT*e+5*j)+:8] = pixels[8*(8*j+e)+:8];
          end
          shifted[8*5*j+:8] = pixels[8*8*j+:8] | (feed == `DN_FEED_BYTES ? window[8*j+:8] : 8'd0) |
              (feed == `DN_FEED_CHANNEL ? window[8*8*j+:8] : 8'd0);
        end
      end
    end
  endfunction

  // In BYTES and CHANNEL, element 0's rings keep the rows for all.
  reg [LANES*8-1:0] rings_q;
  reg [ELEMENT_BITS-1:0] common_q;
  reg alike_q, whole_rings_q;
  wire [LANES*8-1:0] rings_d = shifted(rings_q, feed_q, window_i, share_i);

  always @(posedge clk_i) begin
    if (valid_q) {alike_q, whole_rings_q} <= {alike, !alike && feed_q != `DN_FEED_PRODUCT};
    if (valid_q && feed_q != `DN_FEED_RUN) begin
      rings_q[ELEMENT_BITS-1:0] <= rings_d[ELEMENT_BITS-1:0];
      `DN_COUNT(first_rings)
    end
    if (valid_q && !alike) begin
      rings_q[LANES*8-1:ELEMENT_BITS] <= rings_d[LANES*8-1:ELEMENT_BITS];
      `DN_COUNT(other_rings)
    end
    if (valid_q && alike && compute_q) begin
      common_q <= feed_q == `DN_FEED_RUN ? window_i[ELEMENT_BITS-1:0] : rings_d[ELEMENT_BITS-1:0];
      `DN_COUNT(common)
    end
  end

  // The bits of an element's product lanes
  localparam HEADS = `DN_PRODUCT_LANES(WEIGHT_BITS);
  localparam [ELEMENT_BITS-1:0] PRODUCT_BITS = {{5 - HEADS{40'd0}}, {HEADS{40'hff}}};

  wire [ELEMENT_BITS-1:0] shared = alike_q ? common_q : 0;
  wire [ELEMENT_BITS-1:0] shown =
      (alike_q ? 0 : PRODUCT_BITS) | (whole_rings_q ? ~PRODUCT_BITS : 0);
  assign x_o = {`DN_NT_ELEMENTS{shared}} | rings_q & {`DN_NT_ELEMENTS{shown}};
endmodule

`default_nettype wire
