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
// follows a step with result_i by two clocks, and acc_o holds between steps. With DEEP those are
// three clocks and five.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_nt #(
    parameter WEIGHT_BITS = 8,
    parameter SLOTS       = 128,
    parameter UPPER       = 0,
    parameter DEEP        = 0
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
    output wire                                                 valid_o,
    output wire [                       `DN_NT_ELEMENTS*32-1:0] acc_o
);
  localparam ELEMENTS = `DN_NT_ELEMENTS;
  localparam LANES = `DN_ELEMENT_LANES;
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  // The step whose dot products are being finished
  wire valid, acc_sel, keep, result;
  wire [1:0] op, narrow;
  wire [2:0] shift;
  wire [$clog2(SLOTS)-1:0] slot;
  dn_delay #(
      .WIDTH (10 + $clog2(SLOTS)),
      .CLOCKS(2 * DEEP)
  ) u_controls (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(valid_i),
      .data_i ({op_i, shift_i, acc_sel_i, keep_i, result_i, narrow_i, slot_i}),
      .valid_o(valid),
      .data_o ({op, shift, acc_sel, keep, result, narrow, slot})
  );

  wire [ELEMENTS*SUM_BITS-1:0] psums_d;
  reg [1:0] op_q;
  always @(posedge clk_i) begin
    if (valid) begin
      {op_q, psums_o} <= {op, psums_d};
      `DN_COUNT(psums)
    end
  end

  // MOA(CHSUM) adds the dot products while they are still narrow. The base joins in element 0.
  localparam CHSUM_BITS = SUM_BITS + 3;
  wire [ELEMENTS*CHSUM_BITS-1:0] summands, addends;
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

  wire summing = op_q == `DN_NT_SUM, folding = op_q == `DN_NT_FOLD;

  genvar e;
  generate
    if (DEEP == 0) begin : g_shallow
      for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
        dn_element #(
            .WEIGHT_BITS(WEIGHT_BITS)
        ) u_element (
            .x_i   (x_i[e*LANES*8+:LANES*8]),
            .code_i(code_i[e*LANES*CODE_BITS+:LANES*CODE_BITS]),
            .sum_o (psums_d[e*SUM_BITS+:SUM_BITS])
        );
      end
    end else begin : g_deep
      reg valid_q;
      always @(posedge clk_i) begin
        valid_q <= valid_i;
        if (valid_q) begin
          `DN_COUNT(trees)
        end
      end

      for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
        dn_deep_element #(
            .WEIGHT_BITS(WEIGHT_BITS)
        ) u_element (
            .clk_i    (clk_i),
            .enables_i({valid_q, valid_i}),
            .x_i      (x_i[e*LANES*8+:LANES*8]),
            .code_i   (code_i[e*LANES*CODE_BITS+:LANES*CODE_BITS]),
            .sum_o    (psums_d[e*SUM_BITS+:SUM_BITS])
        );
      end
    end

    for (e = 0; e < ELEMENTS; e = e + 1) begin : g_addend
      wire [SUM_BITS-1:0] psum = psums_o[e*SUM_BITS+:SUM_BITS];
      wire [SUM_BITS-1:0] other = partner_i[e*SUM_BITS+:SUM_BITS];
      wire [SUM_BITS:0] own = {psum[SUM_BITS-1], psum};

      // An adder whose sum is not wanted is given zeros, so that it does not toggle.
      assign summands[e*CHSUM_BITS+:CHSUM_BITS] = summing ? {{2{own[SUM_BITS]}}, own} : 0;
      wire [SUM_BITS:0] folded = UPPER != 0 ? (folding ? 0 : own) :
          own + (folding ? {other[SUM_BITS-1], other} : 0);

      assign addends[e*CHSUM_BITS+:CHSUM_BITS] =
          e == 0 && summing ? chsum : {{2{folded[SUM_BITS]}}, folded};
    end
  endgenerate

  dn_accumulators #(
      .ADDEND_BITS(CHSUM_BITS),
      .SLOTS      (SLOTS),
      .DEEP       (DEEP)
  ) u_accumulators (
      .clk_i    (clk_i),
      .rst_ni   (rst_ni),
      .valid_i  (valid && !(UPPER != 0 && op == `DN_NT_FOLD)),
      .max_i    (op == `DN_NT_MAX),
      .shift_i  (shift),
      .acc_sel_i(acc_sel),
      .keep_i   (keep),
      .result_i (result),
      .narrow_i (narrow),
      .slot_i   (slot),
      .addends_i(addends),
      .bias_i   (bias_i),
      .valid_o  (valid_o),
      .acc_o    (acc_o)
  );
endmodule

`default_nettype wire
