// The decoder and the MBS together multiply any input by the PSI value nearest to any weight.
`default_nettype none
`include "dn_psi.vh"

module fv_mbs #(
    parameter WEIGHT_BITS = 8
) (
    input wire        [            7:0] x,
    input wire signed [WEIGHT_BITS-1:0] weight,
    // Any PSI value, straight from the definition: terms that are 0 or a signed power of two.
    input wire        [            2:0] used, minus,
    input wire        [     2:0][  2:0] power
);

  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  wire [`DN_CODE_BITS(WEIGHT_BITS)-1:0] code;
  wire [`DN_TERMS(WEIGHT_BITS)-1:0] negative;
  wire signed [SUM_BITS-1:0] product, rounded;

  dn_weight_decoder #(.WEIGHT_BITS(WEIGHT_BITS)) dut (.weight_i(weight), .code_o(code));
  fv_lane #(WEIGHT_BITS) times_x (x, code, product, negative);
  fv_lane #(WEIGHT_BITS) times_one (8'd1, code, rounded, );

  reg signed [SUM_BITS-1:0] rival;
  always @* begin
    rival = 0;
    for (int t = 0; t < `DN_TERMS(WEIGHT_BITS); t++) begin
      if (used[t]) rival = minus[t] ? rival - (1 << power[t]) : rival + (1 << power[t]);
    end
  end

  function automatic [SUM_BITS-1:0] distance(input signed [SUM_BITS-1:0] value);
    distance = value > weight ? value - weight : weight - value;
  endfunction

  localparam signed [SUM_BITS-1:0] LIMIT = ((1 << SUM_BITS - 1) - 1) / `DN_ELEMENT_LANES;

  always @* begin
    equals_the_product : assert (product == $signed({1'b0, x}) * $signed(rounded[WEIGHT_BITS:0]));
    no_psi_value_is_nearer : assert (distance(rounded) <= distance(rival));
    a_sum_of_lanes_cannot_overflow : assert (-LIMIT <= product && product <= LIMIT);
    a_weight_is_rounded : cover (rounded != weight && x == 255);
    zero_times_negative_terms : cover (x == 0 && &negative);
    the_most_negative_product : cover (product == -255 * (1 << WEIGHT_BITS - 1));
  end

endmodule
