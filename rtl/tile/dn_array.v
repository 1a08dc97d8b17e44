// NTS NTs, which is 1, 2 or 4, and the adders between them.
//
// acc_o has eight sums for each NT. With four NTs, reduce_i says which of them are results:
//   EACH, MAX  all
//   NT         0, 8, 16 and 24 are O_NT1 to O_NT4
//   PAIR       0 is O_NT1P2 and 8 is O_NT3P4
//   ALL        0 is O_NTSUM
//   FOLD       0 to 15, to which NTs 2 and 3 have added their products
// With two, PAIR and ALL both make sum 0 O_NT1P2. With one, both are NT, and FOLD is EACH.
// results_i and valid_o have a bit for each NT. The other ports and the timing are those of dn_nt.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_array #(
    parameter WEIGHT_BITS = 8,
    parameter SLOTS       = 128,
    parameter NTS         = 4,
    parameter DEEP        = 0
) (
    input  wire                                                 clk_i,
    input  wire                                                 rst_ni,
    input  wire                                                 valid_i,
    input  wire [                         `DN_LANES(NTS)*8-1:0] x_i,
    input  wire [`DN_LANES(NTS)*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    input  wire [                                          2:0] reduce_i,
    input  wire [                                          2:0] shift_i,
    input  wire                                                 acc_sel_i,
    input  wire                                                 keep_i,
    input  wire [                                      NTS-1:0] results_i,
    input  wire [                                          1:0] narrow_i,
    input  wire [                            $clog2(SLOTS)-1:0] slot_i,
    input  wire [                 `DN_ACCUMULATORS(NTS)*32-1:0] bias_i,
    output wire [                                      NTS-1:0] valid_o,
    output reg  [                 `DN_ACCUMULATORS(NTS)*32-1:0] acc_o
);
  localparam X_BITS = `DN_NT_LANES * 8;
  localparam CODE_BITS = `DN_NT_LANES * `DN_CODE_BITS(WEIGHT_BITS);
  localparam ACC_BITS = `DN_NT_ELEMENTS * 32;
  localparam PSUM_BITS = `DN_NT_ELEMENTS * `DN_SUM_BITS(WEIGHT_BITS);

  wire [1:0] op = reduce_i == `DN_REDUCE_EACH ? `DN_NT_EACH :
                  reduce_i == `DN_REDUCE_MAX ? `DN_NT_MAX :
                  reduce_i != `DN_REDUCE_FOLD ? `DN_NT_SUM : NTS > 1 ? `DN_NT_FOLD : `DN_NT_EACH;

  wire [NTS*PSUM_BITS-1:0] psums;
  wire [NTS*ACC_BITS-1:0] acc;

  genvar n;
  generate
    for (n = 0; n < NTS; n = n + 1) begin : g_nt
      dn_nt #(
          .WEIGHT_BITS(WEIGHT_BITS),
          .SLOTS      (SLOTS),
          .UPPER      (2 * n >= NTS ? 1 : 0),
          .DEEP       (DEEP)
      ) u_nt (
          .clk_i    (clk_i),
          .rst_ni   (rst_ni),
          .valid_i  (valid_i),
          .x_i      (x_i[n*X_BITS+:X_BITS]),
          .code_i   (code_i[n*CODE_BITS+:CODE_BITS]),
          .op_i     (op),
          .shift_i  (shift_i),
          .acc_sel_i(acc_sel_i),
          .keep_i   (keep_i),
          .result_i (results_i[n]),
          .narrow_i (narrow_i),
          .slot_i   (slot_i),
          .bias_i   (bias_i[n*ACC_BITS+:ACC_BITS]),
          .partner_i(psums[(n^NTS/2)*PSUM_BITS+:PSUM_BITS]),
          .psums_o  (psums[n*PSUM_BITS+:PSUM_BITS]),
          .valid_o  (valid_o[n]),
          .acc_o    (acc[n*ACC_BITS+:ACC_BITS])
      );
    end

    if (NTS == 1) begin : g_one
      always @* acc_o = acc;
    end else begin : g_several
      localparam LATENCY = `DN_STAGE_CLOCK(6, DEEP) - `DN_STAGE_CLOCK(4, DEEP);
      wire [1:0] across_d = {reduce_i == `DN_REDUCE_PAIR, reduce_i == `DN_REDUCE_ALL};
      reg [2*LATENCY-3:0] across_q;
      reg pair, all;
      always @(posedge clk_i) begin
        {pair, all, across_q} <= {across_q, across_d};
      end

      wire [31:0] o_nt1p2;
      dn_cla #(
          .WIDTH(32)
      ) u_nt1p2 (
          .a_i  (acc[0+:32]),
          .b_i  (acc[ACC_BITS+:32]),
          .sum_o(o_nt1p2)
      );

      if (NTS == 2) begin : g_two
        always @* acc_o = {acc[NTS*ACC_BITS-1:32], pair || all ? o_nt1p2 : acc[0+:32]};
      end else begin : g_four
        wire [31:0] o_nt3p4, o_ntsum;
        dn_cla #(
            .WIDTH(32)
        ) u_nt3p4 (
            .a_i  (acc[2*ACC_BITS+:32]),
            .b_i  (acc[3*ACC_BITS+:32]),
            .sum_o(o_nt3p4)
        );
        dn_cla #(
            .WIDTH(32)
        ) u_ntsum (
            .a_i  (o_nt1p2),
            .b_i  (o_nt3p4),
            .sum_o(o_ntsum)
        );

        always @* begin
          acc_o = acc;
          if (pair) {acc_o[ACC_BITS+:32], acc_o[0+:32]} = {o_nt3p4, o_nt1p2};
          if (all) acc_o[0+:32] = o_ntsum;
        end
      end
    end
  endgenerate
endmodule

`default_nettype wire
