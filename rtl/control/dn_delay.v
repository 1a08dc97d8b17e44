// Carries data_i down CLOCKS stages, at least one, from each clock that valid_i marks.
//
// A stage is clocked only when something comes to it, so data_o holds until the next valid_o.
`default_nettype none
`include "dn_activity.vh"

module dn_delay #(
    parameter WIDTH  = 1,
    parameter CLOCKS = 1
) (
    input  wire             clk_i,
    input  wire             rst_ni,
    input  wire             valid_i,
    input  wire [WIDTH-1:0] data_i,
    output wire             valid_o,
    output wire [WIDTH-1:0] data_o
);
  reg  [      CLOCKS-1:0] valid_q;
  wire [      CLOCKS-1:0] valid_d;
  reg  [CLOCKS*WIDTH-1:0] stages_q;
  wire [CLOCKS*WIDTH-1:0] stages_d;
  assign {valid_o, valid_d} = {valid_q, valid_i};
  assign {data_o, stages_d} = {stages_q, data_i};

  integer stage;
  always @(posedge clk_i) begin
    valid_q <= rst_ni ? valid_d : {CLOCKS{1'b0}};
    for (stage = 0; stage < CLOCKS; stage = stage + 1) begin
      if (valid_d[stage]) begin
        stages_q[stage*WIDTH+:WIDTH] <= stages_d[stage*WIDTH+:WIDTH];
        `DN_COUNT(stages)
      end
    end
  end
endmodule

`default_nettype wire
