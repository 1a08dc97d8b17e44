// Turns one accumulator into a byte: clip(floor(acc * mantissa / 2**shift), low, high).
//
// The mantissa is 4, 5, 6 or 7, each the sum of at most two shifts, so one adder does for a
// multiplier. scale_i is {mantissa - 4, shift}. ReLU is low_i at the zero point.
//
// With sixteen_i the result has 16 bits, and the same shifter gives its bytes in turn: the low one
// after valid_i, and the high one after second_i. low_i and high_i must then be 0 and 255.
//
// The outputs follow valid_i by one clock and hold; low_i and high_i belong to that later clock.
// wide_o is acc * mantissa / 4: the accumulator itself when the mantissa is 4.
`default_nettype none
`include "dn_activity.vh"

module dn_requant (
    input  wire        clk_i,
    input  wire        valid_i,
    input  wire        sixteen_i,
    input  wire        second_i,
    input  wire [31:0] acc_i,
    input  wire [ 6:0] scale_i,
    input  wire [ 7:0] low_i,
    input  wire [ 7:0] high_i,
    output wire [ 7:0] byte_o,
    output wire [31:0] wide_o
);
  wire [34:0] acc = {{3{acc_i[31]}}, acc_i};
  wire        seven = scale_i[6:5] == 2'd3;

  reg  [34:0] extra;
  always @* begin
    case (scale_i[6:5])
      2'd0: extra = 35'd0;
      2'd1: extra = acc;
      2'd2: extra = acc << 1;
      2'd3: extra = ~acc;
    endcase
  end

  reg [34:0] scaled_q;
  reg [2:0] bits_q;  // the shift, in bits and in whole bytes
  reg [2:0] bytes_q, top_bytes_q;  // to the byte on offer, and to the result's highest
  always @(posedge clk_i) begin
    if (valid_i) begin
      scaled_q <= (seven ? acc << 3 | 35'd1 : acc << 2) + extra;  // 8 acc + 1 + ~acc = 7 acc
      {bytes_q, bits_q} <= {1'b0, scale_i[4:0]};
      top_bytes_q <= {1'b0, scale_i[4:3]} + {2'd0, sixteen_i};
      `DN_COUNT(scaled)
    end else if (second_i) begin
      bytes_q <= top_bytes_q;
      `DN_COUNT(high_bytes)
    end
  end

  wire [7:0] shifted;
  dn_shift_down #(
      .IN_BITS (34),
      .OUT_BITS(8),
      .UNIT    (1),
      .STAGES  (6)
  ) u_shift (
      .data_i  (scaled_q[33:0]),
      .amount_i({bytes_q, bits_q}),
      .data_o  (shifted)
  );

  wire negative = scaled_q[34];
  wire too_large = |(scaled_q[33:8] & {26{1'b1}} << {top_bytes_q, bits_q});

  assign byte_o = negative || !too_large && shifted < low_i ? low_i :
                  too_large || shifted > high_i ? high_i : shifted;
  assign wide_o = scaled_q[33:2];
endmodule

`default_nettype wire
