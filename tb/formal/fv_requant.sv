// A requantiser, against "Results" in docs/design/program.md, for any scaled sum and any shift.
`default_nettype none

module fv_requant (
    input wire               clk, valid, sixteen, second,
    input wire signed [31:0] acc,
    input wire        [ 6:0] scale,
    input wire        [ 7:0] low, high
);

  wire [7:0] result;

  dn_requant dut (
      .clk_i(clk), .valid_i(valid), .sixteen_i(sixteen), .second_i(second), .acc_i(acc),
      .scale_i(scale), .low_i(low), .high_i(high), .byte_o(result), .wide_o()
  );

  (* hierconn *) wire [34:0] \dut.scaled_q ;

  // A second part comes straight after its first.
  reg first_due = 0, second_due = 0, has_sixteen;
  reg [4:0] shift;
  always @(posedge clk) begin
    {first_due, second_due} <= {valid, second && !valid && first_due};
    if (valid) {shift, has_sixteen} <= {scale[4:0], sixteen};
  end

  wire signed [34:0] v = $signed(\dut.scaled_q ) >>> shift;
  wire [15:0] word = v < 0 ? 0 : v > 65535 ? 65535 : v;
  wire [ 7:0] held = word > 255 ? 255 : word;
  wire [ 7:0] clipped = held < low ? low : held > high ? high : held;

  always @* begin
    assume (!has_sixteen || low == 0 && high == 255);
    a_byte_is_exact : assert (!(first_due || second_due) || has_sixteen || result == clipped);
    the_low_byte_is_exact : assert (!(first_due && has_sixteen) || result == word[7:0]);
    the_high_byte_is_exact : assert (!(second_due && has_sixteen) || result == word[15:8]);
    just_too_large : cover (second_due && has_sixteen && v == 65536);
  end

endmodule
