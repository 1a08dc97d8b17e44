// Delays a signal by CLOCKS clocks, at least one. Tie rst_ni high where a reset is not needed.
`default_nettype none

module dn_delay #(
    parameter WIDTH  = 1,
    parameter CLOCKS = 1
) (
    input  wire             clk_i,
    input  wire             rst_ni,
    input  wire [WIDTH-1:0] data_i,
    output wire [WIDTH-1:0] data_o
);
  reg  [CLOCKS*WIDTH-1:0] stages_q;
  wire [CLOCKS*WIDTH-1:0] stages_d;
  assign {data_o, stages_d} = {stages_q, data_i};

  always @(posedge clk_i) stages_q <= rst_ni ? stages_d : {CLOCKS * WIDTH{1'b0}};
endmodule

`default_nettype wire
