// Stands in for the element: the trimmed Booth multipliers, fed by this folder's decoder.
`include "dn_booth.vh"

module dn_element #(
    parameter WEIGHT_BITS = 8
) (
    input  wire [`DN_ELEMENT_LANES*8-1:0]                          x_i,
    input  wire [`DN_ELEMENT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0]                    sum_o
);
  localparam STORED = `DN_CODE_BITS(WEIGHT_BITS);
  localparam WHOLE = `DN_BOOTH_CODE_BITS(WEIGHT_BITS);

  wire [`DN_ELEMENT_LANES*WHOLE-1:0] codes;
  genvar l;
  for (l = 0; l < `DN_ELEMENT_LANES; l = l + 1) begin : g_lane
    wire [STORED-1:0] code = code_i[l*STORED+:STORED];
    assign codes[l*WHOLE+:WHOLE] = STORED == WHOLE ? code : {code[STORED-1:1], 1'b0, code[0], 1'b0};
  end

  dn_trimmed_element #(.WEIGHT_BITS(WEIGHT_BITS)) u_element (x_i, codes, sum_o);
endmodule
