// The host's registers, on AXI4-Lite. rtl/dn_regs.rdl describes them.
//
// One read and one write can be under way at a time. No output depends on an input of the same
// clock: a write is accepted the clock after its address and data have both been offered.
//
// start_o, abort_o and program_written_o are high for the one clock after their write. busy_i must
// be high from the clock after start_o; the next write cannot be accepted before then, so the
// addresses and sizes stand still for the whole of a run. finish_i marks the last busy clock.
// STATUS shows BUSY with start_o already. reset_state_o and signed_input_o come with start_o, and
// then hold.
`default_nettype none

module dn_regs (
    input wire clk_i,
    input wire rst_ni,

    input  wire [ 7:0] s_axil_awaddr,
    input  wire        s_axil_awvalid,
    output wire        s_axil_awready,
    input  wire [31:0] s_axil_wdata,
    input  wire [ 3:0] s_axil_wstrb,
    input  wire        s_axil_wvalid,
    output wire        s_axil_wready,
    output wire [ 1:0] s_axil_bresp,
    output wire        s_axil_bvalid,
    input  wire        s_axil_bready,
    input  wire [ 7:0] s_axil_araddr,
    input  wire        s_axil_arvalid,
    output wire        s_axil_arready,
    output wire [31:0] s_axil_rdata,
    output wire [ 1:0] s_axil_rresp,
    output wire        s_axil_rvalid,
    input  wire        s_axil_rready,
    output wire        irq_o,

    // To the core. Addresses and sizes are in 16-byte beats.
    output wire        start_o,
    output reg         reset_state_o,
    output reg         signed_input_o,
    output wire        abort_o,
    output wire        program_written_o,
    output wire [27:0] program_o,
    output wire [27:0] input_o,
    output wire [27:0] output_o,
    output wire [27:0] output_size_o,
    output wire [27:0] scratch_o,
    output wire [27:0] scratch_size_o,
    output wire [31:0] timeout_o,

    // From the core.
    input wire        busy_i,
    input wire        finish_i,
    input wire [ 3:0] error_i,
    input wire        resident_i,
    input wire [23:0] pc_i,
    input wire [63:0] config_i,
    input wire [10:0] events_i
);

  // Offsets, in words.
  localparam [5:0] ID = 6'd0, CONFIG0 = 6'd1, CONFIG1 = 6'd2, CONTROL = 6'd3;
  localparam [5:0] STATUS = 6'd4, IRQ_ENABLE = 6'd5, PC = 6'd6, TIMEOUT = 6'd7;
  localparam [5:0] PROGRAM = 6'd8, SCRATCH_SIZE = 6'd13;
  localparam [5:0] CLOCKS = 6'd16, WRITE_BEATS = 6'd27;

  localparam integer BUFFERS = 6;
  localparam integer COUNTERS = 12;
  localparam [31:0] ID_VALUE = 32'h444E_0001;
  localparam [31:0] TIMEOUT_RESET = 32'h0010_0000;
  localparam [1:0] OKAY = 2'b00, SLVERR = 2'b10;

  // The address and size registers.
  function is_buffer(input [5:0] word);
    is_buffer = word >= PROGRAM && word <= SCRATCH_SIZE;
  endfunction

  function is_counter(input [5:0] word);
    is_counter = word >= CLOCKS && word <= WRITE_BEATS;
  endfunction

  function is_mapped(input [5:0] word);
    is_mapped = word <= SCRATCH_SIZE || is_counter(word);
  endfunction

  wire [5:0] write_word = s_axil_awaddr[7:2];
  wire [5:0] read_word = s_axil_araddr[7:2];
  wire [3:0] unused_byte_offsets = {s_axil_awaddr[1:0], s_axil_araddr[1:0]};

  // Write channels.

  reg accept_q, bvalid_q, write_refused_q;

  wire write_refused = !is_mapped(write_word) || (busy_i && is_buffer(write_word));
  wire write = accept_q && !write_refused;
  wire write_low_byte = write && s_axil_wstrb[0];

  always @(posedge clk_i) begin
    if (!rst_ni) begin
      accept_q        <= 1'b0;
      bvalid_q        <= 1'b0;
      write_refused_q <= 1'b0;
    end else begin
      accept_q <= s_axil_awvalid && s_axil_wvalid && !accept_q && !bvalid_q;
      bvalid_q <= accept_q || (bvalid_q && !s_axil_bready);
      if (accept_q) write_refused_q <= write_refused;
    end
  end

  assign s_axil_awready = accept_q;
  assign s_axil_wready  = accept_q;
  assign s_axil_bvalid  = bvalid_q;
  assign s_axil_bresp   = write_refused_q ? SLVERR : OKAY;

  // Control and interrupt.

  reg start_q, abort_q, program_written_q, done_q, irq_enable_q;

  wire control_written = write_low_byte && write_word == CONTROL;
  wire done_cleared = write_low_byte && write_word == STATUS && s_axil_wdata[1];
  wire start_d = control_written && s_axil_wdata[0] && !busy_i;

  always @(posedge clk_i) begin
    if (!rst_ni) begin
      start_q           <= 1'b0;
      reset_state_o     <= 1'b0;
      signed_input_o    <= 1'b0;
      abort_q           <= 1'b0;
      program_written_q <= 1'b0;
      done_q            <= 1'b0;
      irq_enable_q      <= 1'b1;
    end else begin
      start_q           <= start_d;
      abort_q           <= control_written && s_axil_wdata[1] && busy_i;
      program_written_q <= write && write_word == PROGRAM && s_axil_wstrb != 0;
      done_q            <= finish_i || (done_q && !done_cleared && !start_d);
      if (start_d) reset_state_o <= s_axil_wdata[2];
      if (start_d) signed_input_o <= s_axil_wdata[3];
      if (write_low_byte && write_word == IRQ_ENABLE) irq_enable_q <= s_axil_wdata[0];
    end
  end

  assign start_o           = start_q;
  assign abort_o           = abort_q;
  assign program_written_o = program_written_q;
  assign irq_o             = done_q && irq_enable_q;

  // Settings.

  reg [31:0] timeout_q;
  wire [BUFFERS*28-1:0] buffers;

  always @(posedge clk_i) begin
    if (!rst_ni) begin
      timeout_q <= TIMEOUT_RESET;
    end else if (write && write_word == TIMEOUT) begin
      if (s_axil_wstrb[0]) timeout_q[7:0] <= s_axil_wdata[7:0];
      if (s_axil_wstrb[1]) timeout_q[15:8] <= s_axil_wdata[15:8];
      if (s_axil_wstrb[2]) timeout_q[23:16] <= s_axil_wdata[23:16];
      if (s_axil_wstrb[3]) timeout_q[31:24] <= s_axil_wdata[31:24];
    end
  end

  genvar b;
  generate
    for (b = 0; b < BUFFERS; b = b + 1) begin : g_buffer
      localparam [5:0] WORD = PROGRAM + b;
      reg [31:4] value_q;

      always @(posedge clk_i) begin
        if (!rst_ni) begin
          value_q <= 28'd0;
        end else if (write && write_word == WORD) begin
          if (s_axil_wstrb[0]) value_q[7:4] <= s_axil_wdata[7:4];
          if (s_axil_wstrb[1]) value_q[15:8] <= s_axil_wdata[15:8];
          if (s_axil_wstrb[2]) value_q[23:16] <= s_axil_wdata[23:16];
          if (s_axil_wstrb[3]) value_q[31:24] <= s_axil_wdata[31:24];
        end
      end

      assign buffers[b*28+:28] = value_q;
    end
  endgenerate

  assign {scratch_size_o, scratch_o, output_size_o, output_o, input_o, program_o} = buffers;
  assign timeout_o = timeout_q;

  wire [COUNTERS*32-1:0] counts;

  dn_counters #(
      .COUNT(COUNTERS)
  ) u_counters (
      .clk_i   (clk_i),
      .rst_ni  (rst_ni),
      .clear_i (start_q),
      .enable_i(busy_i),
      .events_i({events_i, 1'b1}),
      .counts_o(counts)
  );

  // Read channels.

  reg [31:0] rdata_d, rdata_q;
  reg rvalid_q, read_refused_q;

  wire read = s_axil_arvalid && !rvalid_q;

  always @(*) begin
    case (read_word)
      ID:             rdata_d = ID_VALUE;
      CONFIG0:        rdata_d = config_i[31:0];
      CONFIG1:        rdata_d = config_i[63:32];
      STATUS:         rdata_d = {24'd0, error_i, 1'b0, resident_i, done_q, busy_i || start_q};
      IRQ_ENABLE:     rdata_d = {31'd0, irq_enable_q};
      PC:             rdata_d = {8'd0, pc_i};
      TIMEOUT:        rdata_d = timeout_q;
      PROGRAM:        rdata_d = {program_o, 4'd0};
      PROGRAM + 6'd1: rdata_d = {input_o, 4'd0};
      PROGRAM + 6'd2: rdata_d = {output_o, 4'd0};
      PROGRAM + 6'd3: rdata_d = {output_size_o, 4'd0};
      PROGRAM + 6'd4: rdata_d = {scratch_o, 4'd0};
      SCRATCH_SIZE:   rdata_d = {scratch_size_o, 4'd0};
      default:        rdata_d = is_counter(read_word) ? counts[read_word[3:0]*32+:32] : 32'd0;
    endcase
  end

  always @(posedge clk_i) begin
    if (!rst_ni) begin
      rvalid_q       <= 1'b0;
      rdata_q        <= 32'd0;
      read_refused_q <= 1'b0;
    end else begin
      rvalid_q <= read || (rvalid_q && !s_axil_rready);
      if (read) begin
        rdata_q        <= rdata_d;
        read_refused_q <= !is_mapped(read_word);
      end
    end
  end

  assign s_axil_arready = !rvalid_q;
  assign s_axil_rvalid  = rvalid_q;
  assign s_axil_rdata   = rdata_q;
  assign s_axil_rresp   = read_refused_q ? SLVERR : OKAY;

`ifndef SYNTHESIS
  `include "contracts/dn_regs.vh"
`endif
endmodule

`default_nettype wire
