// Neural Tile: eight neural elements, each with a 32-bit accumulator. One step a clock.
//
// With p[e] the dot product of element e, and q[e] that of the partner NT's, both times
// 16**shift_i, a step gives
//   EACH  acc[e] = base[e] + p[e]
//   SUM   acc[0] = base[0] + p[0] + ... + p[7], the paper's O_NT; the others as in EACH
//   MAX   acc[e] = the larger of the low bytes of base[e] and of the unshifted dot product
//   FOLD  acc[e] = base[e] + p[e] + q[e]; or in an UPPER NT, nothing but psums_o for its partner
// ACC_SEL chooses the base: the bias, or the low bits (see dn_slots) of what the last step left in
// slot slot_i. So up to SLOTS outputs can be under way while one set of weights sweeps over them.
// A step without keep_i leaves its slot undefined. SLOTS is a power of two, at least 2.
//
// bias_i and partner_i are sampled one clock after the other inputs, when psums_o is ready. valid_o
// follows a step with result_i by two clocks, and acc_o holds between steps.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_nt #(
    parameter WEIGHT_BITS = 8,
    parameter SLOTS       = 128,
    parameter UPPER       = 0
) (
    input  wire                                                 clk_i,
    input  wire                                                 rst_ni,
    input  wire                                                 valid_i,
    input  wire [                           `DN_NT_LANES*8-1:0] x_i,
    input  wire [  `DN_NT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    input  wire [                                          1:0] op_i,
    input  wire [                                          2:0] shift_i,
    input  wire                                                 acc_sel_i,
    input  wire                                                 keep_i,
    input  wire                                                 result_i,
    input  wire [                                          1:0] narrow_i,
    input  wire [                            $clog2(SLOTS)-1:0] slot_i,
    input  wire [                       `DN_NT_ELEMENTS*32-1:0] bias_i,
    input  wire [`DN_NT_ELEMENTS*`DN_SUM_BITS(WEIGHT_BITS)-1:0] partner_i,
    output reg  [`DN_NT_ELEMENTS*`DN_SUM_BITS(WEIGHT_BITS)-1:0] psums_o,
    output reg                                                  valid_o,
    output reg  [                       `DN_NT_ELEMENTS*32-1:0] acc_o
);
  localparam ELEMENTS = `DN_NT_ELEMENTS;
  localparam LANES = `DN_ELEMENT_LANES;
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  reg valid_q, acc_sel_q, keep_q, result_q, chained_q;
  reg [1:0] op_q, narrow_q;
  reg [2:0] shift_q;
  reg [$clog2(SLOTS)-1:0] slot_q;

  wire accumulates = valid_i && !(UPPER != 0 && op_i == `DN_NT_FOLD);
  // A step right behind another on the same slot takes its sums from acc_o, and they skip the RAM.
  wire chained = accumulates && valid_q && slot_i == slot_q;

  function [31:0] extended(input [31:0] sum, input [1:0] narrow);
    case (narrow)
      2'd0: extended = sum;
      2'd1: extended = {{8{sum[23]}}, sum[23:0]};
      2'd2: extended = {{12{sum[19]}}, sum[19:0]};
      2'd3: extended = {{16{sum[15]}}, sum[15:0]};
    endcase
  endfunction

  // MOA(CHSUM) adds the dot products while they are still narrow. The base joins in element 0.
  localparam CHSUM_BITS = SUM_BITS + 3;
  wire [ELEMENTS*CHSUM_BITS-1:0] summands;
  wire [CHSUM_BITS-1:0] chsum_sum, chsum_carry, chsum;
  dn_csa_tree #(
      .COUNT(ELEMENTS),
      .WIDTH(CHSUM_BITS)
  ) u_chsum_tree (
      .operands_i(summands),
      .sum_o     (chsum_sum),
      .carry_o   (chsum_carry)
  );
  assign chsum = chsum_sum + chsum_carry;

  wire [ELEMENTS*SUM_BITS-1:0] psums_d;
  wire [ELEMENTS*32-1:0] stored, acc_d;
  wire summing = op_q == `DN_NT_SUM, folding = op_q == `DN_NT_FOLD;

  genvar e;
  generate
    for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
      dn_element #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_element (
          .x_i   (x_i[e*LANES*8+:LANES*8]),
          .code_i(code_i[e*LANES*CODE_BITS+:LANES*CODE_BITS]),
          .sum_o (psums_d[e*SUM_BITS+:SUM_BITS])
      );

      wire [SUM_BITS-1:0] psum = psums_o[e*SUM_BITS+:SUM_BITS];
      wire [SUM_BITS-1:0] other = partner_i[e*SUM_BITS+:SUM_BITS];
      wire [SUM_BITS:0] own = {psum[SUM_BITS-1], psum};

      // An adder whose sum is not wanted is given zeros, so that it does not toggle.
      assign summands[e*CHSUM_BITS+:CHSUM_BITS] = summing ? {{2{own[SUM_BITS]}}, own} : 0;
      wire [SUM_BITS:0] folded = UPPER != 0 ? (folding ? 0 : own) :
          own + (folding ? {other[SUM_BITS-1], other} : 0);

      wire [CHSUM_BITS-1:0] term = e == 0 && summing ? chsum : {{2{folded[SUM_BITS]}}, folded};
      wire [31:0] shifted = {{32 - CHSUM_BITS{term[CHSUM_BITS-1]}}, term} << {shift_q, 2'b00};
      wire [31:0] earlier = chained_q ? acc_o[e*32+:32] : stored[e*32+:32];
      wire [31:0] base = acc_sel_q ? extended(earlier, narrow_q) : bias_i[e*32+:32];
      wire [ 7:0] larger = psum[7:0] > base[7:0] ? psum[7:0] : base[7:0];

      assign acc_d[e*32+:32] = op_q == `DN_NT_MAX ? {24'd0, larger} : base + shifted;
    end
  endgenerate

  dn_slots #(
      .SLOTS(SLOTS)
  ) u_slots (
      .clk_i    (clk_i),
      .write_i  (valid_q && keep_q && !chained),
      .wslot_i  (slot_q),
      .wnarrow_i(narrow_q),
      .wdata_i  (acc_d),
      .read_i   (accumulates && acc_sel_i && !chained),
      .rslot_i  (slot_i),
      .rnarrow_i(narrow_i),
      .rdata_o  (stored)
  );

  always @(posedge clk_i) begin
    valid_q <= rst_ni && accumulates;
    valid_o <= rst_ni && valid_q && result_q;
    if (valid_i) begin
      {op_q, shift_q, narrow_q, slot_q} <= {op_i, shift_i, narrow_i, slot_i};
      {acc_sel_q, keep_q, result_q, chained_q} <= {acc_sel_i, keep_i, result_i, chained};
      psums_o <= psums_d;
      `DN_COUNT(psums)
    end
    if (valid_q && (result_q || chained)) begin
      acc_o <= acc_d;
      `DN_COUNT(sums)
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_nt.vh"
`endif
endmodule

`default_nettype wire
