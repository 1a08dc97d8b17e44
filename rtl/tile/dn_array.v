// Four NTs and the adders between them: 800 MACs a clock.
//
// acc_o has 32 lanes, eight for each NT. reduce_i says which of them are results:
//   EACH, MAX  all
//   NT         0, 8, 16 and 24 are O_NT1 to O_NT4
//   PAIR       0 is O_NT1P2 and 8 is O_NT3P4
//   ALL        0 is O_NTSUM
// The other ports and the timing are those of dn_nt.
`default_nettype none
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_array #(
    parameter WEIGHT_BITS = 8,
    parameter SLOTS       = 128
) (
    input  wire                                     clk_i,
    input  wire                                     rst_ni,
    input  wire                                     valid_i,
    input  wire [                        800*8-1:0] x_i,
    input  wire [800*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    input  wire [                              2:0] reduce_i,
    input  wire [                              1:0] shift_i,
    input  wire                                     acc_sel_i,
    input  wire [                $clog2(SLOTS)-1:0] slot_i,
    input  wire [                        32*32-1:0] bias_i,
    output wire                                     valid_o,
    output reg  [                        32*32-1:0] acc_o
);
  localparam NT_CODE_BITS = 200 * `DN_CODE_BITS(WEIGHT_BITS);

  wire [1:0] op = reduce_i == `DN_REDUCE_EACH ? `DN_NT_EACH :
                  reduce_i == `DN_REDUCE_MAX ? `DN_NT_MAX : `DN_NT_SUM;

  wire [      3:0] valid;
  wire [32*32-1:0] acc;
  assign valid_o = &valid;

  genvar n;
  generate
    for (n = 0; n < 4; n = n + 1) begin : g_nt
      dn_nt #(
          .WEIGHT_BITS(WEIGHT_BITS),
          .SLOTS      (SLOTS)
      ) u_nt (
          .clk_i    (clk_i),
          .rst_ni   (rst_ni),
          .valid_i  (valid_i),
          .x_i      (x_i[n*1600+:1600]),
          .code_i   (code_i[n*NT_CODE_BITS+:NT_CODE_BITS]),
          .op_i     (op),
          .shift_i  (shift_i),
          .acc_sel_i(acc_sel_i),
          .slot_i   (slot_i),
          .bias_i   (bias_i[n*256+:256]),
          .valid_o  (valid[n]),
          .acc_o    (acc[n*256+:256])
      );
    end
  endgenerate

  wire [31:0] o_nt1p2, o_nt3p4, o_ntsum;
  dn_cla #(
      .WIDTH(32)
  ) u_nt1p2 (
      .a_i  (acc[0+:32]),
      .b_i  (acc[256+:32]),
      .sum_o(o_nt1p2)
  );
  dn_cla #(
      .WIDTH(32)
  ) u_nt3p4 (
      .a_i  (acc[512+:32]),
      .b_i  (acc[768+:32]),
      .sum_o(o_nt3p4)
  );
  dn_cla #(
      .WIDTH(32)
  ) u_ntsum (
      .a_i  (o_nt1p2),
      .b_i  (o_nt3p4),
      .sum_o(o_ntsum)
  );

  wire pair, all;
  dn_delay #(
      .WIDTH (2),
      .CLOCKS(2)
  ) u_reduce (
      .clk_i (clk_i),
      .rst_ni(1'b1),
      .data_i({reduce_i == `DN_REDUCE_PAIR, reduce_i == `DN_REDUCE_ALL}),
      .data_o({pair, all})
  );

  always @* begin
    acc_o = acc;
    if (pair) {acc_o[256+:32], acc_o[0+:32]} = {o_nt3p4, o_nt1p2};
    if (all) acc_o[0+:32] = o_ntsum;
  end
endmodule

`default_nettype wire
