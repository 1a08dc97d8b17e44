// Beyond Booth: the exact element that results when its digits are trimmed as our shifts are.
//
// Below the top, a digit is -1, 0, 1 or 2 (see dn_trimmed_encoder), so its row is one three-way
// choice and needs no shifter. All else is as in dn_booth_element.
//
// Combinational. WEIGHT_BITS is at least 3.
`default_nettype none
`include "dn_booth.vh"

module dn_trimmed_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire        [`DN_ELEMENT_LANES*8-1:0]                                x_i,
    input  wire        [`DN_ELEMENT_LANES*`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire signed [`DN_SUM_BITS(WEIGHT_BITS)-1:0]                          sum_o
);
  localparam DIGITS = `DN_BOOTH_DIGITS(WEIGHT_BITS);
  localparam ROW_BITS = `DN_BOOTH_ROW_BITS;
  localparam DOUBLED = WEIGHT_BITS % 2;
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS) + DOUBLED;

  reg [`DN_ELEMENT_LANES*DIGITS*ROW_BITS-1:0] rows;
  reg [ROW_BITS-1:0] x, row;
  reg negative, two, one;
  integer l, d;

  always @* begin
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin
      x = {2'b00, x_i[l*8+:8]};

      for (d = 0; d < DIGITS; d = d + 1) begin
        {negative, two, one} = code_i[3*(l*DIGITS+d)+:3];
        row = x & {ROW_BITS{one}} | x << 1 & {ROW_BITS{two}};
        if (d == DIGITS - 1) row = row ^ {ROW_BITS{negative}};
        else if (d == 0 && DOUBLED == 1) row = x << 1 & {ROW_BITS{two}};
        else row = row | ~x & {ROW_BITS{negative}};
        rows[(l*DIGITS+d)*ROW_BITS+:ROW_BITS] = row;
      end
    end
  end

  // The sum of doubled weights has a lowest bit that is always 0.
  /* verilator lint_off UNUSEDSIGNAL */
  wire [SUM_BITS-1:0] sum;
  /* verilator lint_on UNUSEDSIGNAL */

  dn_moa #(
      .LANES    (`DN_ELEMENT_LANES),
      .TERMS    (DIGITS),
      .TERM_BITS(ROW_BITS),
      .SUM_BITS (SUM_BITS)
  ) u_moa (
      .clk_i    (1'b0),
      .enables_i(2'd0),
      .terms_i  (rows),
      .sum_o    (sum)
  );

  assign sum_o = sum[SUM_BITS-1:DOUBLED];
endmodule

`default_nettype wire
