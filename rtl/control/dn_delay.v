// Carries data_i down CLOCKS stages, from each clock that any bit of valid_i marks. With no stages
// it is wires, so one with CLOCKS = DEEP is a register that only the deep pipeline has.
//
// A stage is clocked only when something comes to it, so data_o holds until the next valid_o.
`default_nettype none
`include "dn_activity.vh"

module dn_delay #(
    parameter WIDTH  = 1,
    parameter CLOCKS = 1,
    parameter VALIDS = 1
) (
    input  wire              clk_i,
    input  wire              rst_ni,
    input  wire [VALIDS-1:0] valid_i,
    input  wire [ WIDTH-1:0] data_i,
    output wire [VALIDS-1:0] valid_o,
    output wire [ WIDTH-1:0] data_o
);
  generate
    if (CLOCKS == 0) begin : g_wires
      wire unused_clock = clk_i && rst_ni;
      assign valid_o = valid_i;
      assign data_o  = data_i;
    end else begin : g_stages
      reg  [CLOCKS*VALIDS-1:0] valid_q;
      wire [CLOCKS*VALIDS-1:0] valid_d;
      reg  [ CLOCKS*WIDTH-1:0] stages_q;
      wire [ CLOCKS*WIDTH-1:0] stages_d;
      assign {valid_o, valid_d} = {valid_q, valid_i};
      assign {data_o, stages_d} = {stages_q, data_i};

      integer stage;
      always @(posedge clk_i) begin
        valid_q <= rst_ni ? valid_d : {CLOCKS * VALIDS{1'b0}};
        for (stage = 0; stage < CLOCKS; stage = stage + 1) begin
          if (|valid_d[stage*VALIDS+:VALIDS]) begin
            stages_q[stage*WIDTH+:WIDTH] <= stages_d[stage*WIDTH+:WIDTH];
            `DN_COUNT(stages)
          end
        end
      end
    end
  endgenerate
endmodule

`default_nettype wire
