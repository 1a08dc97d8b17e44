// The element DN_ELEMENT with a DN_DECODER in each lane, as the paper draws it.
`default_nettype none
`include "dn_psi.vh"

module dn_decoding_element #(
    parameter WEIGHT_BITS = 8,
    parameter CODE_BITS   = 12
) (
    input  wire [`DN_ELEMENT_LANES*8-1:0]           x_i,
    input  wire [`DN_ELEMENT_LANES*WEIGHT_BITS-1:0] code_i,
    output wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0]     sum_o
);
  wire [`DN_ELEMENT_LANES*CODE_BITS-1:0] code;

  genvar l;
  generate
    for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin : g_lane
      `DN_DECODER #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(code_i[l*WEIGHT_BITS+:WEIGHT_BITS]),
          .code_o  (code[l*CODE_BITS+:CODE_BITS])
      );
    end
  endgenerate

  `DN_ELEMENT #(
      .WEIGHT_BITS(WEIGHT_BITS)
  ) u_element (
      .x_i   (x_i),
      .code_i(code),
      .sum_o (sum_o)
  );
endmodule

`default_nettype wire
