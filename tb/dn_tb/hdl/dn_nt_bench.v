// An NT behind the weight decoder. The ports and their timing are dn_nt's, except that each
// weight has a byte of weight_i, of which the low WEIGHT_BITS count. Every step is kept whole and is
// a result, and the NT has no partner: the benches of the whole system try the rest.
`default_nettype none
`include "dn_psi.vh"

module dn_nt_bench #(
    parameter integer WEIGHT_BITS = 8,
    parameter integer SLOTS = 4
) (
    input  wire                     clk_i,
    input  wire                     rst_ni,
    input  wire                     valid_i,
    input  wire [        200*8-1:0] x_i,
    input  wire [        200*8-1:0] weight_i,
    input  wire [              1:0] op_i,
    input  wire [              2:0] shift_i,
    input  wire                     acc_sel_i,
    input  wire [$clog2(SLOTS)-1:0] slot_i,
    input  wire [         8*32-1:0] bias_i,
    output wire                     valid_o,
    output wire [         8*32-1:0] acc_o
);

  localparam integer CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);

  // A table that the real decoder fills compiles far quicker than 200 decoders would.
  wire [2**WEIGHT_BITS*CODE_BITS-1:0] codes;

  genvar w;
  generate
    for (w = 0; w < 2 ** WEIGHT_BITS; w = w + 1) begin : g_weight
      localparam [WEIGHT_BITS-1:0] WEIGHT = w;

      dn_weight_decoder #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_decoder (
          .weight_i(WEIGHT),
          .code_o  (codes[w*CODE_BITS+:CODE_BITS])
      );
    end
  endgenerate

  // Passing the lanes on at the falling edge has them simulated once a clock, not at every event.
  reg [200*8-1:0] x;
  reg [200*CODE_BITS-1:0] code, code_d;
  integer lane;

  always @(negedge clk_i) begin
    for (lane = 0; lane < 200; lane = lane + 1) begin
      code_d[lane*CODE_BITS+:CODE_BITS] = codes[weight_i[lane*8+:WEIGHT_BITS]*CODE_BITS+:CODE_BITS];
    end
    x    <= x_i;
    code <= code_d;
  end

  dn_nt #(
      .WEIGHT_BITS(WEIGHT_BITS),
      .SLOTS      (SLOTS)
  ) u_nt (
      .clk_i    (clk_i),
      .rst_ni   (rst_ni),
      .valid_i  (valid_i),
      .x_i      (x),
      .code_i   (code),
      .op_i     (op_i),
      .shift_i  (shift_i),
      .acc_sel_i(acc_sel_i),
      .keep_i   (1'b1),
      .result_i (1'b1),
      .narrow_i (2'd0),
      .slot_i   (slot_i),
      .bias_i   (bias_i),
      .partner_i({8 * `DN_SUM_BITS(WEIGHT_BITS) {1'b0}}),
      .psums_o  (),
      .valid_o  (valid_o),
      .acc_o    (acc_o)
  );

endmodule

`default_nettype wire
