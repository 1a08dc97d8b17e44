// An NT's eight accumulators, with their slots. dn_nt says what a step does with its addends.
//
// A step that is close behind another on the same slot would find the RAM not yet written, so it
// takes its sums from acc_o. That is a step one clock behind or, with DEEP, also two.
//
// addends_i and bias_i come one clock after the other inputs. valid_o follows a step with result_i
// by 2 + DEEP clocks, and acc_o holds between steps.
`default_nettype none
`include "dn_activity.vh"
`include "dn_geometry.vh"

module dn_accumulators #(
    parameter ADDEND_BITS = 24,
    parameter SLOTS       = 128,
    parameter DEEP        = 0
) (
    input  wire                                   clk_i,
    input  wire                                   rst_ni,
    input  wire                                   valid_i,
    input  wire                                   max_i,
    input  wire [                            2:0] shift_i,
    input  wire                                   acc_sel_i,
    input  wire                                   keep_i,
    input  wire                                   result_i,
    input  wire [                            1:0] narrow_i,
    input  wire [              $clog2(SLOTS)-1:0] slot_i,
    input  wire [`DN_NT_ELEMENTS*ADDEND_BITS-1:0] addends_i,
    input  wire [         `DN_NT_ELEMENTS*32-1:0] bias_i,
    output reg                                    valid_o,
    output reg  [         `DN_NT_ELEMENTS*32-1:0] acc_o
);
  localparam ELEMENTS = `DN_NT_ELEMENTS;
  localparam SLOT_BITS = $clog2(SLOTS);

  // The step whose slot has just been read
  reg valid_q, chained_q, near_q;
  reg [8:0] controls_q;
  reg [SLOT_BITS-1:0] slot_q;
  wire [ELEMENTS*32-1:0] stored;
  wire [ELEMENTS*32-1:0] forwarded = DEEP != 0 && near_q ? acc_o : stored;

  // The step that adds, which is the same one unless DEEP
  wire adding, max, acc_sel, keep, result, chained;
  wire [2:0] shift;
  wire [1:0] narrow;
  wire [SLOT_BITS-1:0] slot;
  wire [ELEMENTS*ADDEND_BITS-1:0] addends;
  wire [ELEMENTS*32-1:0] biases, fetched, acc_d;
  dn_delay #(
      .WIDTH (10 + SLOT_BITS + ELEMENTS * (ADDEND_BITS + 64)),
      .CLOCKS(DEEP)
  ) u_operands (
      .clk_i  (clk_i),
      .rst_ni (rst_ni),
      .valid_i(valid_q),
      .data_i ({controls_q, chained_q, slot_q, addends_i, bias_i, forwarded}),
      .valid_o(adding),
      .data_o ({max, shift, acc_sel, keep, result, narrow, chained, slot, addends, biases, fetched})
  );

  wire chained_d = valid_i && valid_q && slot_i == slot_q;
  wire near_d = DEEP != 0 && valid_i && adding && slot_i == slot;
  // The next step takes these sums and leaves its own, so these need not go into the RAM.
  wire taken_on = DEEP == 0 ? chained_d : valid_q && chained_q;
  wire read = valid_i && acc_sel_i && !chained_d && !near_d;
  wire write = adding && keep && !taken_on;

  function [31:0] extended(input [31:0] sum, input [1:0] narrow_by);
    case (narrow_by)
      2'd0: extended = sum;
      2'd1: extended = {{8{sum[23]}}, sum[23:0]};
      2'd2: extended = {{12{sum[19]}}, sum[19:0]};
      2'd3: extended = {{16{sum[15]}}, sum[15:0]};
    endcase
  endfunction

  genvar e;
  generate
    for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
      wire [ADDEND_BITS-1:0] addend = addends[e*ADDEND_BITS+:ADDEND_BITS];
      wire [31:0] shifted = {{32 - ADDEND_BITS{addend[ADDEND_BITS-1]}}, addend} << {shift, 2'b00};
      wire [31:0] earlier = chained ? acc_o[e*32+:32] : fetched[e*32+:32];
      wire [31:0] base = acc_sel ? extended(earlier, narrow) : biases[e*32+:32];
      wire [7:0] larger = addend[7:0] > base[7:0] ? addend[7:0] : base[7:0];

      assign acc_d[e*32+:32] = max ? {24'd0, larger} : base + shifted;
    end
  endgenerate

  dn_slots #(
      .SLOTS(SLOTS)
  ) u_slots (
      .clk_i    (clk_i),
      .write_i  (write),
      .wslot_i  (slot),
      .wnarrow_i(narrow),
      .wdata_i  (acc_d),
      .read_i   (read),
      .rslot_i  (slot_i),
      .rnarrow_i(narrow_i),
      .rdata_o  (stored)
  );

  always @(posedge clk_i) begin
    valid_q <= rst_ni && valid_i;
    valid_o <= rst_ni && adding && result;
    near_q  <= near_d;
    if (valid_i) begin
      controls_q <= {max_i, shift_i, acc_sel_i, keep_i, result_i, narrow_i};
      {chained_q, slot_q} <= {chained_d, slot_i};
    end
    if (adding && (result || taken_on || near_d)) begin
      acc_o <= acc_d;
      `DN_COUNT(sums)
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_accumulators.vh"
`endif
endmodule

`default_nettype wire
