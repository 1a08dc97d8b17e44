// Baseline, the paper's own: a Booth multiplier for each lane, then a binary tree of adders.
//
// Exact for every weight. Weights are recoded ahead of time, by dn_booth_encoder.
//
// Combinational.
`default_nettype none
`include "dn_booth.vh"

module dn_booth_tree_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire        [`DN_ELEMENT_LANES*8-1:0]                                x_i,
    input  wire        [`DN_ELEMENT_LANES*`DN_BOOTH_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire signed [`DN_SUM_BITS(WEIGHT_BITS)-1:0]                          sum_o
);
  localparam DIGITS = `DN_BOOTH_DIGITS(WEIGHT_BITS);
  localparam ROW_BITS = `DN_BOOTH_ROW_BITS;
  localparam SIGN = ROW_BITS - 1;
  localparam PRODUCT_BITS = 8 + WEIGHT_BITS;

  // Inverting a row's sign adds 2^SIGN to it and spares its extension. This takes all that back.
  localparam integer BIAS = -(((1 << 2 * DIGITS) - 1) / 3 << SIGN);

  wire [`DN_ELEMENT_LANES*DIGITS*ROW_BITS-1:0] rows;
  wire [`DN_ELEMENT_LANES*PRODUCT_BITS-1:0] products;

  dn_booth_rows #(
      .WEIGHT_BITS(WEIGHT_BITS)
  ) u_rows (
      .x_i   (x_i),
      .code_i(code_i),
      .rows_o(rows)
  );

  genvar l, d;
  generate
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin : g_lane
      wire [DIGITS*PRODUCT_BITS-1:0] shifted;
      wire [2*DIGITS-1:0] ones;
      wire [PRODUCT_BITS-1:0] sum, carry;

      for (d = 0; d < DIGITS; d = d + 1) begin : g_digit
        wire [ROW_BITS-1:0] row = rows[(l*DIGITS+d)*ROW_BITS+:ROW_BITS];

        assign ones[2*d+:2] = {1'b0, row[SIGN]};
        assign shifted[d*PRODUCT_BITS+:PRODUCT_BITS] =
            {{(PRODUCT_BITS - ROW_BITS) {1'b0}}, ~row[SIGN], row[SIGN-1:0]} << 2 * d;
      end

      dn_csa_tree #(
          .COUNT(DIGITS + 1),
          .WIDTH(PRODUCT_BITS)
      ) u_tree (
          .operands_i({shifted, BIAS[PRODUCT_BITS-1:2*DIGITS], ones}),
          .sum_o     (sum),
          .carry_o   (carry)
      );

      dn_cla #(
          .WIDTH(PRODUCT_BITS)
      ) u_cla (
          .a_i  (sum),
          .b_i  (carry),
          .sum_o(products[l*PRODUCT_BITS+:PRODUCT_BITS])
      );
    end
  endgenerate

  dn_adder_tree #(
      .COUNT   (`DN_ELEMENT_LANES),
      .WIDTH   (PRODUCT_BITS),
      .SUM_BITS(`DN_SUM_BITS(WEIGHT_BITS))
  ) u_adders (
      .operands_i(products),
      .ones_i    ({(`DN_ELEMENT_LANES - 1) {1'b0}}),
      .sum_o     (sum_o)
  );
endmodule

`default_nettype wire
