// The buses in the PRODUCT feed. In a step that computes, each element's product lanes have its
// byte of this step, and the weights that byte_code makes of its byte of the step before. Its
// other lanes have 0, whatever earlier jobs have left.
`default_nettype none
`include "dn_isa.vh"
`include "dn_psi.vh"

module fv_factors #(
    parameter WEIGHT_BITS  = 8,
    parameter HOLD_WEIGHTS = 1
) (
    input wire                                               clk, valid, new_pass, new_row,
    input wire                                               compute, upper,
    input wire [                                        2:0] feed,
    input wire [                        `DN_WINDOW-1:0][7:0] w, share,
    input wire [`DN_NT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] row
);

  localparam ELEMENTS = `DN_NT_ELEMENTS;
  localparam LANES = `DN_ELEMENT_LANES;
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);

  wire [ELEMENTS-1:0][LANES-1:0][7:0] x;
  wire [ELEMENTS-1:0][LANES-1:0][CODE_BITS-1:0] codes;

  dn_buses #(.WEIGHT_BITS(WEIGHT_BITS), .NTS(1), .HOLD_WEIGHTS(HOLD_WEIGHTS)) dut (
      .clk_i(clk), .valid_i(valid), .new_pass_i(new_pass), .new_row_i(new_row), .compute_i(compute),
      .upper_i(upper), .feed_i(feed), .windows_i(w), .shares_i(share), .codes_i(row),
      .x_o(x), .codes_o(codes)
  );

  // The steps as the controls have told of them, and a clock later as the lanes should show them.
  reg stepping = 0, has_a = 0, has_b = 0, product = 0;
  reg computing, computed, told_upper, shown_upper;
  reg [ELEMENTS-1:0][7:0] a, b;
  always @(posedge clk) begin
    {stepping, computing, told_upper} <= {valid, compute, upper};
    if (valid) product <= feed == `DN_FEED_PRODUCT;
    if (stepping) begin
      {a, b, has_a, has_b} <= {w[ELEMENTS-1:0], a, product, product && has_a};
      {computed, shown_upper} <= {computing, told_upper};
    end
  end

  `include "dn_byte_codes.vh"

  wire [ELEMENTS-1:0][LANES-1:0] right_byte, right_weight;
  for (genvar e = 0; e < ELEMENTS; e++) begin : g_element
    for (genvar l = 0; l < LANES; l++) begin : g_lane
      if (`DN_IN_PRODUCT(WEIGHT_BITS, l)) begin : g_used
        assign right_byte[e][l] = x[e][l] == a[e];
        assign right_weight[e][l] = codes[e][l] == byte_code(b[e], shown_upper, l / 5);
      end else begin : g_other
        assign {right_byte[e][l], right_weight[e][l]} = {x[e][l] == 0, 1'b1};
      end
    end
  end

  (* hierconn *) wire [`DN_NT_LANES-1:0] \dut.g_rotating.writes ;
  wire all_written = HOLD_WEIGHTS ? 1'b1 : &\dut.g_rotating.writes ;

  always @* begin
    assume (!valid || new_pass || product == (feed == `DN_FEED_PRODUCT));
    assume (!new_row || valid && feed != `DN_FEED_PRODUCT);
    each_lane_has_its_byte : assert (!has_a || &right_byte);
    each_lane_has_its_weight : assert (!(has_b && computed) || &right_weight);
    beside_old_weights : cover (has_b && computed && codes[0][1] != 0 && a[0] != b[0]);
    invariant_writes : assert (!product || all_written);
  end

endmodule
