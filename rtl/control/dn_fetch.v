// Keeps the program on chip, checks its header, and presents one instruction at a time.
//
// The program RAM is a ring of PROGRAM_BEATS beats, a power of two and at least 16. It is
// filled a page at a time: when no more than a page lies ahead, request_o asks for another, and no
// instruction is offered until that is granted. A program that fits is fetched once. A warm run
// starts past the set-up that loads resident weights: at the body, or with reset_state_i at the
// reset code before it. A cold run that must spare the state fetches that code and drops it.
//
// An instruction of n beats is offered n clocks after the one before it was taken, at the soonest.
// Nothing is offered or asked for unless running_i.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"

module dn_fetch #(
    parameter PROGRAM_BEATS = 1024
) (
    input  wire                     clk_i,
    input  wire                     rst_ni,
    input  wire                     begin_i,  // the clock before running_i rises
    input  wire                     warm_i,
    input  wire                     reset_state_i,  // from begin_i to the end of the run
    input  wire                     running_i,
    input  wire [             45:0] config_i,
    output wire                     bad_header_o,
    output wire                     bad_config_o,
    output wire                     ran_off_o,  // the program is over, with no END
    // More of the program
    output wire                     request_o,
    output wire [             23:0] request_offset_o,
    output wire [             15:0] request_beats_o,  // less one
    input  wire                     grant_i,
    input  wire                     beat_i,
    input  wire [`DN_BEAT_BITS-1:0] beat_data_i,
    // Instructions
    output wire                     valid_o,
    output reg  [     `DN_BITS_JOB] instruction_o,
    output reg  [             23:0] pc_o,
    input  wire                     take_i
);
  localparam BITS = $clog2(PROGRAM_BEATS);
  localparam [23:0] SIZE = PROGRAM_BEATS[23:0];
  localparam [7:0] PAGE = SIZE < 128 ? SIZE[8:1] : 8'd64;

  reg [23:0] length_q, body_q, reset_q;
  reg state_in_memory_q;
  reg has_reset_q;  // the last fetch began no later than the reset code
  reg [23:0] requested_q, arrived_q, read_q;  // beats of the program so far
  reg [24:0] unrequested_q;  // less one, so that it is negative if there are none
  reg [7:0] ahead_q;  // requested_q - pc_o, while there are some
  reg word_valid_q, full_q;
  reg [1:0] part_q;

  assign request_o = running_i && !unrequested_q[24] && ahead_q <= PAGE;
  assign request_offset_o = requested_q;
  assign request_beats_o = {8'd0, unrequested_q < {17'd0, PAGE} ? unrequested_q[7:0] : PAGE - 1'b1};

  wire at_header = full_q && pc_o == 0;
  wire [23:0] length = instruction_o[`DN_HEADER_LENGTH];
  wire [23:0] body = instruction_o[`DN_HEADER_BODY];
  wire [23:0] reset_beats = {11'd0, instruction_o[`DN_HEADER_RESET]};
  assign bad_header_o = at_header && (instruction_o[`DN_HEADER_MAGIC] != `DN_PROGRAM_MAGIC ||
      instruction_o[`DN_HEADER_VERSION] != `DN_PROGRAM_VERSION || reset_beats >= body ||
      body >= length);
  assign bad_config_o = at_header && instruction_o[`DN_HEADER_CONFIG] != config_i;
  assign ran_off_o = read_q == length_q && !word_valid_q && !full_q;

  wire whole = running_i && full_q && !at_header && !request_o;
  wire dropped = whole && state_in_memory_q && !reset_state_i && pc_o >= reset_q && pc_o < body_q;
  assign valid_o = whole && !dropped;

  wire [`DN_BEAT_BITS-1:0] word;
  wire leaves = take_i || dropped || at_header && !bad_header_o && !bad_config_o;
  wire word_taken = word_valid_q && (!full_q || leaves);
  wire read = running_i && read_q != arrived_q && (!word_valid_q || word_taken);
  // A header is one beat, even if it looks like a JOB.
  wire word_is_last =
      part_q == 0 ? pc_o == 0 || word[`DN_ANY_OPCODE] != `DN_OPCODE_JOB : part_q == 3;
  wire [2:0] size = instruction_o[`DN_ANY_OPCODE] == `DN_OPCODE_JOB ? 3'd4 : 3'd1;

  dn_sram #(
      .PURPOSE("program"),
      .WIDTH  (`DN_BEAT_BITS),
      .DEPTH  (PROGRAM_BEATS)
  ) u_program (
      .clk_i  (clk_i),
      .write_i(beat_i),
      .waddr_i(arrived_q[BITS-1:0]),
      .wdata_i(beat_data_i),
      .read_i (read),
      .raddr_i(read_q[BITS-1:0]),
      .rdata_o(word)
  );

  wire [23:0] entry = !warm_i ? 24'd0 : reset_state_i ? reset_q : body_q;
  wire on_chip =
      warm_i && arrived_q == length_q && length_q <= SIZE && (has_reset_q || !reset_state_i);

  integer part;
  always @(posedge clk_i) begin
    for (part = 0; part < 4; part = part + 1) begin
      if (word_taken && part_q == part[1:0]) begin
        instruction_o[`DN_BEAT_BITS*part+:`DN_BEAT_BITS] <= word;
      end
    end

    if (begin_i) begin
      if (!warm_i) length_q <= 24'd1;  // until the header says more
      if (!on_chip) begin
        {requested_q, arrived_q} <= {entry, entry};
        unrequested_q <= warm_i ? {1'b0, length_q} + ~{1'b0, entry} : 25'd0;
        has_reset_q <= !warm_i || reset_state_i;
      end
      {read_q, ahead_q} <= {entry, 8'd0};
    end else begin
      if (at_header) begin
        {length_q, body_q, reset_q} <= {length, body, body - reset_beats};
        state_in_memory_q <= instruction_o[`DN_HEADER_STATE_IN_MEMORY];
        requested_q <= 24'd1;
        unrequested_q <= {1'b0, length} - 25'd2;
      end else if (grant_i) begin
        requested_q   <= requested_q + {16'd0, PAGE};
        unrequested_q <= unrequested_q - {17'd0, PAGE};
      end
      if (grant_i || leaves) begin
        ahead_q <= at_header ? 8'd0 : ahead_q + (request_o ? PAGE : -{5'd0, size});
      end
      if (beat_i) arrived_q <= arrived_q + 1'b1;
      if (read) read_q <= read_q + 1'b1;
    end

    if (!rst_ni) pc_o <= 24'd0;
    else if (begin_i) pc_o <= entry;
    else if (leaves) pc_o <= pc_o + {21'd0, size};

    if (!rst_ni || !running_i) begin
      {word_valid_q, full_q, part_q} <= 0;
    end else begin
      word_valid_q <= read || word_valid_q && !word_taken;
      full_q <= word_taken ? word_is_last : full_q && !leaves;
      if (word_taken) part_q <= word_is_last ? 2'd0 : part_q + 1'b1;
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_fetch.vh"
`endif
endmodule

`default_nettype wire
