// Neural Tile: eight neural elements, each with a 32-bit accumulator. One step a clock.
//
// With p[e] the dot product of element e, times 16**shift_i, a step gives
//   EACH  acc[e] = base[e] + p[e]
//   SUM   acc[0] = base[0] + p[0] + ... + p[7], the paper's O_NT; the others as in EACH
//   MAX   acc[e] = the larger of the low bytes of base[e] and of the unshifted dot product
// and keeps the result in slot slot_i. ACC_SEL chooses the base: the bias, or what the last step
// on this slot left. So up to SLOTS outputs can be under way while one set of weights sweeps
// over them. SLOTS is a power of two, at least 2.
//
// bias_i is sampled one clock after the other inputs. valid_o follows valid_i by two clocks, and
// acc_o holds between steps.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_nt #(
    parameter WEIGHT_BITS = 8,
    parameter SLOTS       = 128
) (
    input  wire                                               clk_i,
    input  wire                                               rst_ni,
    input  wire                                               valid_i,
    input  wire [                         `DN_NT_LANES*8-1:0] x_i,
    input  wire [`DN_NT_LANES*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    input  wire [                                        1:0] op_i,
    input  wire [                                        1:0] shift_i,
    input  wire                                               acc_sel_i,
    input  wire [                          $clog2(SLOTS)-1:0] slot_i,
    input  wire [                     `DN_NT_ELEMENTS*32-1:0] bias_i,
    output reg                                                valid_o,
    output reg  [                     `DN_NT_ELEMENTS*32-1:0] acc_o
);
  localparam ELEMENTS = `DN_NT_ELEMENTS;
  localparam LANES = `DN_ELEMENT_LANES;
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);
  localparam SUM_BITS = `DN_SUM_BITS(WEIGHT_BITS);

  reg valid_q, acc_sel_q, same_slot_q;
  reg [1:0] op_q, shift_q;
  reg [$clog2(SLOTS)-1:0] slot_q;

  // The RAM cannot yet return what the step just ahead is writing, but acc_o can.
  wire [ELEMENTS*32-1:0] stored;
  wire [ELEMENTS*32-1:0] base = !acc_sel_q ? bias_i : same_slot_q ? acc_o : stored;

  // MOA(CHSUM) adds the dot products while they are still narrow. The base joins in element 0.
  localparam CHSUM_BITS = SUM_BITS + 3;
  wire [ELEMENTS*CHSUM_BITS-1:0] psums;
  wire [CHSUM_BITS-1:0] chsum_sum, chsum_carry, chsum;
  dn_csa_tree #(
      .COUNT(ELEMENTS),
      .WIDTH(CHSUM_BITS)
  ) u_chsum_tree (
      .operands_i(psums),
      .sum_o     (chsum_sum),
      .carry_o   (chsum_carry)
  );
  assign chsum = chsum_sum + chsum_carry;

  wire [ELEMENTS*32-1:0] acc_d;

  genvar e;
  generate
    for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
      wire [SUM_BITS-1:0] psum;
      reg  [SUM_BITS-1:0] psum_q;

      dn_element #(
          .WEIGHT_BITS(WEIGHT_BITS)
      ) u_element (
          .x_i   (x_i[e*LANES*8+:LANES*8]),
          .code_i(code_i[e*LANES*CODE_BITS+:LANES*CODE_BITS]),
          .sum_o (psum)
      );

      always @(posedge clk_i) if (valid_i) psum_q <= psum;

      wire [CHSUM_BITS-1:0] own = {{3{psum_q[SUM_BITS-1]}}, psum_q};
      wire [CHSUM_BITS-1:0] term = e == 0 && op_q == `DN_NT_SUM ? chsum : own;
      wire [31:0] shifted = {{32 - CHSUM_BITS{term[CHSUM_BITS-1]}}, term} << {shift_q, 2'b00};
      wire [ 7:0] larger = psum_q[7:0] > base[e*32+:8] ? psum_q[7:0] : base[e*32+:8];

      assign psums[e*CHSUM_BITS+:CHSUM_BITS] = own;
      assign acc_d[e*32+:32] = op_q == `DN_NT_MAX ? {24'd0, larger} : base[e*32+:32] + shifted;
    end
  endgenerate

  dn_ram #(
      .WIDTH(ELEMENTS * 32),
      .DEPTH(SLOTS)
  ) u_slots (
      .clk_i  (clk_i),
      .write_i(valid_q),
      .waddr_i(slot_q),
      .wdata_i(acc_d),
      .read_i (valid_i && acc_sel_i),
      .raddr_i(slot_i),
      .rdata_o(stored)
  );

  always @(posedge clk_i) begin
    valid_q <= rst_ni && valid_i;
    valid_o <= rst_ni && valid_q;
    if (valid_i) begin
      op_q        <= op_i;
      shift_q     <= shift_i;
      acc_sel_q   <= acc_sel_i;
      slot_q      <= slot_i;
      same_slot_q <= valid_q && slot_i == slot_q;
    end
    if (valid_q) acc_o <= acc_d;
  end

`ifndef SYNTHESIS
  `include "contracts/dn_nt.vh"
`endif
endmodule

`default_nettype wire
