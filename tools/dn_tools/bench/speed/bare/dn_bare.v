// The yardstick for simulation speed: 800 lanes between input registers and 32 accumulators, and
// nothing else. The inputs are registered so that the lanes are evaluated only once a clock.
`default_nettype none
`include "dn_psi.vh"

module dn_bare #(
    parameter WEIGHT_BITS = 8
) (
    input  wire                                      clk_i,
    input  wire [                         800*8-1:0] x_i,
    input  wire [800*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output reg  [                         32*32-1:0] acc_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  reg [        800*8-1:0] x_q;
  reg [800*CODE_BITS-1:0] code_q;
  always @(posedge clk_i) begin
    x_q    <= x_i;
    code_q <= code_i;
  end

  genvar e;
  generate
    for (e = 0; e < 32; e = e + 1) begin : g_element
      wire [SUM_BITS-1:0] psum;

      dn_element #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_element (
          .x_i   (x_q[e*200+:200]),
          .code_i(code_q[e*25*CODE_BITS+:25*CODE_BITS]),
          .sum_o (psum)
      );

      always @(posedge clk_i) begin
        acc_o[e*32+:32] <= acc_o[e*32+:32] + {{32 - SUM_BITS{psum[SUM_BITS-1]}}, psum};
      end
    end
  endgenerate
endmodule

`default_nettype wire
