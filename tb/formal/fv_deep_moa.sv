// The MOA with its registers, against the same MOA with none, which fv_element.sv proves.
`default_nettype none

module fv_deep_moa #(
    parameter LANES     = 8,
    parameter TERMS     = 2,
    parameter TERM_BITS = 5,
    parameter SUM_BITS  = 11
) (
    input wire                             clk,
    input wire [LANES*TERMS*TERM_BITS-1:0] terms
);

  reg [2:1] started = 0;
  reg [LANES*TERMS*TERM_BITS-1:0] last_terms, terms_before;
  always @(posedge clk) {started, terms_before, last_terms} <= {started[1], 1'b1, last_terms, terms};

  wire [SUM_BITS-1:0] late, due;
  dn_moa #(LANES, TERMS, TERM_BITS, SUM_BITS, 1) deep (.clk_i(clk), .enables_i(2'b11), .terms_i(terms), .sum_o(late));
  dn_moa #(LANES, TERMS, TERM_BITS, SUM_BITS, 0) plain (.clk_i(clk), .enables_i(2'b00), .terms_i(terms_before), .sum_o(due));

  always @* begin
    if (started[2]) begin
      is_two_clocks_late : assert (late == due);
      a_sum_comes_through : cover (late != 0 && last_terms == 0);
    end
  end

endmodule
