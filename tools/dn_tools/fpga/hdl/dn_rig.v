// TILES NTs on a few pins, for place and route. Every port of an NT meets a flip-flop, as in the
// system, and every flip-flop reaches a pin, so that nothing can be optimised away.
`default_nettype none
`include "dn_psi.vh"

module dn_rig #(
    parameter WEIGHT_BITS = 5,
    parameter SLOTS       = 16,
    parameter TILES       = 1
) (
    input  wire        clk_i,
    input  wire        rst_ni,
    input  wire [31:0] serial_i,
    output wire [31:0] serial_o
);
  localparam CODE_BITS = 200 * `DN_CODE_BITS(WEIGHT_BITS);
  localparam IN_BITS = 1600 + CODE_BITS + 256 + $clog2(SLOTS) + 6;

  wire [31:0] chain[0:TILES];
  assign chain[0] = serial_i;
  assign serial_o = chain[TILES];

  genvar n;
  generate
    for (n = 0; n < TILES; n = n + 1) begin : g_tile
      reg  [IN_BITS-1:0] inputs_q;
      reg  [      256:0] outputs_q;
      wire [      256:0] outputs;

      always @(posedge clk_i) begin
        inputs_q  <= {inputs_q[IN_BITS-33:0], chain[n]};
        outputs_q <= outputs_q << 32 ^ outputs;
      end
      assign chain[n+1] = outputs_q[256-:32];

      dn_nt #(
          .WEIGHT_BITS(WEIGHT_BITS),
          .SLOTS      (SLOTS)
      ) u_nt (
          .clk_i    (clk_i),
          .rst_ni   (rst_ni),
          .valid_i  (inputs_q[0]),
          .acc_sel_i(inputs_q[1]),
          .op_i     (inputs_q[3:2]),
          .shift_i  (inputs_q[5:4]),
          .bias_i   (inputs_q[6+:256]),
          .x_i      (inputs_q[262+:1600]),
          .code_i   (inputs_q[1862+:CODE_BITS]),
          .slot_i   (inputs_q[IN_BITS-1:1862+CODE_BITS]),
          .valid_o  (outputs[256]),
          .acc_o    (outputs[255:0])
      );
    end
  endgenerate
endmodule

`default_nettype wire
