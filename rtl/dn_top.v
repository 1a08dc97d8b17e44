// The Digital Neuron: a CNN inference accelerator with no multiplier, of 200 MACs for each NT.
//
// One clock and one synchronous reset. The host sets it going through AXI4-Lite registers; it
// then runs a whole program by itself through the AXI4 master, and raises irq_o. A program is made
// for one set of parameters, and any other is refused. docs/guide/integration.md has the details.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"

module dn_top #(
    parameter WEIGHT_BITS   = 8,       // 8 with three PSI, or 5 with two
    parameter W_ROWS        = 240,     // rows of weights in the w bank: 4 to 4095
    // The next seven are powers of two.
    parameter FMAP_BYTES    = 131072,  // feature map: 2 KiB to 256 KiB
    parameter OUT_BYTES     = 32768,   // outbound buffer: 1 KiB to 256 KiB
    parameter SLOTS         = 128,     // partial sums for each element: 16 to 4096
    parameter PARAM_ROWS    = 128,     // rows of biases and scales: 4 to 1024
    parameter PROGRAM_BEATS = 1024,    // program RAM: 16 to 32768
    parameter NTS           = 4,       // NTs: 1, 2 or 4
    parameter MAX_BURST     = 256,     // the longest burst, in beats: 1 to 256
    // The last three are 0 or 1.
    parameter HOLD_WEIGHTS  = 1,       // or else they rotate, as in the paper
    parameter ONE_PORT      = 0,       // for the RAMs of weights, biases and scales
    parameter DEEP_PIPELINE = 0        // more registers, for a faster clock
) (
    // Vivado's packager knows the two buses by their names, and these three by their attributes.
    (* X_INTERFACE_INFO = "xilinx.com:signal:clock:1.0 clk_i CLK" *)
    (* X_INTERFACE_PARAMETER = "ASSOCIATED_BUSIF s_axil:m_axi, ASSOCIATED_RESET rst_ni" *)
    input  wire         clk_i,
    (* X_INTERFACE_INFO = "xilinx.com:signal:reset:1.0 rst_ni RST" *)
    (* X_INTERFACE_PARAMETER = "POLARITY ACTIVE_LOW" *)
    input  wire         rst_ni,
    (* X_INTERFACE_INFO = "xilinx.com:signal:interrupt:1.0 irq_o INTERRUPT" *)
    (* X_INTERFACE_PARAMETER = "SENSITIVITY LEVEL_HIGH" *)
    output wire         irq_o,
    // Registers
    input  wire [  7:0] s_axil_awaddr,
    input  wire         s_axil_awvalid,
    output wire         s_axil_awready,
    input  wire [ 31:0] s_axil_wdata,
    input  wire [  3:0] s_axil_wstrb,
    input  wire         s_axil_wvalid,
    output wire         s_axil_wready,
    output wire [  1:0] s_axil_bresp,
    output wire         s_axil_bvalid,
    input  wire         s_axil_bready,
    input  wire [  7:0] s_axil_araddr,
    input  wire         s_axil_arvalid,
    output wire         s_axil_arready,
    output wire [ 31:0] s_axil_rdata,
    output wire [  1:0] s_axil_rresp,
    output wire         s_axil_rvalid,
    input  wire         s_axil_rready,
    // Memory
    output wire         m_axi_awid,
    output wire [ 31:0] m_axi_awaddr,
    output wire [  7:0] m_axi_awlen,
    output wire [  2:0] m_axi_awsize,
    output wire [  1:0] m_axi_awburst,
    output wire         m_axi_awvalid,
    input  wire         m_axi_awready,
    output wire [127:0] m_axi_wdata,
    output wire [ 15:0] m_axi_wstrb,
    output wire         m_axi_wlast,
    output wire         m_axi_wvalid,
    input  wire         m_axi_wready,
    input  wire         m_axi_bid,
    input  wire [  1:0] m_axi_bresp,
    input  wire         m_axi_bvalid,
    output wire         m_axi_bready,
    output wire         m_axi_arid,
    output wire [ 31:0] m_axi_araddr,
    output wire [  7:0] m_axi_arlen,
    output wire [  2:0] m_axi_arsize,
    output wire [  1:0] m_axi_arburst,
    output wire         m_axi_arvalid,
    input  wire         m_axi_arready,
    input  wire         m_axi_rid,
    input  wire [127:0] m_axi_rdata,
    input  wire [  1:0] m_axi_rresp,
    input  wire         m_axi_rlast,
    input  wire         m_axi_rvalid,
    output wire         m_axi_rready
);
  localparam FMAP_LOG = $clog2(FMAP_BYTES);
  localparam OUT_LOG = $clog2(OUT_BYTES);
  localparam SLOTS_LOG = $clog2(SLOTS);
  localparam PARAM_LOG = $clog2(PARAM_ROWS);
  localparam PROGRAM_LOG = $clog2(PROGRAM_BEATS);
  localparam NTS_SHIFT = 2 - $clog2(NTS);

  function illegal_size(input integer size, input integer least, input integer most);
    illegal_size = size < least || size > most || (size & size - 1) != 0;
  endfunction

  localparam ILLEGAL_SIZE = W_ROWS < 4 || W_ROWS > 4095 || illegal_size(FMAP_BYTES, 2048, 262144)
      || illegal_size(OUT_BYTES, 1024, 262144) || illegal_size(SLOTS, 16, 4096)
      || illegal_size(PARAM_ROWS, 4, 1024) || illegal_size(PROGRAM_BEATS, 16, 32768);

  // No such module exists, so every tool stops here and prints its name.
  generate
    if (ILLEGAL_SIZE) begin : g_illegal_size
      dn_error_illegal_memory_size u_error ();
    end
    if (illegal_size(NTS, 1, `DN_MAX_NTS)) begin : g_illegal_nts
      dn_error_NTS_must_be_1_2_or_4 u_error ();
    end
    if (illegal_size(MAX_BURST, 1, 256)) begin : g_illegal_burst
      dn_error_MAX_BURST_must_be_a_power_of_two_up_to_256 u_error ();
    end
    if ((HOLD_WEIGHTS | ONE_PORT | DEEP_PIPELINE | 1) != 1) begin : g_illegal_choice
      dn_error_HOLD_WEIGHTS_ONE_PORT_and_DEEP_PIPELINE_must_be_0_or_1 u_error ();
    end
  endgenerate

  localparam [45:0] CONFIG = {
    NTS_SHIFT[1:0],
    PROGRAM_LOG[3:0],
    PARAM_LOG[3:0],
    SLOTS_LOG[3:0],
    OUT_LOG[7:0],
    2'd0,
    DEEP_PIPELINE[0],
    FMAP_LOG[4:0],
    W_ROWS[11:0],
    WEIGHT_BITS[3:0]
  };

  // Every burst is INCR, of whole 16-byte beats, with the one ID, so answers come in order.
  assign {m_axi_arid, m_axi_arsize, m_axi_arburst} = {1'b0, 3'd4, 2'b01};
  assign {m_axi_awid, m_axi_awsize, m_axi_awburst} = {1'b0, 3'd4, 2'b01};
  assign m_axi_wstrb = 16'hffff;
  wire unused_inputs = &{m_axi_bid, m_axi_rid, m_axi_bresp[0], m_axi_rresp[0]};

  wire start, reset_state, signed_input, abort_run, program_written, busy, finish, resident;
  wire [27:0] program_base, input_base, output_base, output_size, scratch_base, scratch_size;
  wire [31:0] timeout;
  wire [ 3:0] error;
  wire [23:0] pc;
  wire [10:0] events;

  dn_regs u_regs (
      .clk_i            (clk_i),
      .rst_ni           (rst_ni),
      .s_axil_awaddr    (s_axil_awaddr),
      .s_axil_awvalid   (s_axil_awvalid),
      .s_axil_awready   (s_axil_awready),
      .s_axil_wdata     (s_axil_wdata),
      .s_axil_wstrb     (s_axil_wstrb),
      .s_axil_wvalid    (s_axil_wvalid),
      .s_axil_wready    (s_axil_wready),
      .s_axil_bresp     (s_axil_bresp),
      .s_axil_bvalid    (s_axil_bvalid),
      .s_axil_bready    (s_axil_bready),
      .s_axil_araddr    (s_axil_araddr),
      .s_axil_arvalid   (s_axil_arvalid),
      .s_axil_arready   (s_axil_arready),
      .s_axil_rdata     (s_axil_rdata),
      .s_axil_rresp     (s_axil_rresp),
      .s_axil_rvalid    (s_axil_rvalid),
      .s_axil_rready    (s_axil_rready),
      .irq_o            (irq_o),
      .start_o          (start),
      .reset_state_o    (reset_state),
      .signed_input_o   (signed_input),
      .abort_o          (abort_run),
      .program_written_o(program_written),
      .program_o        (program_base),
      .input_o          (input_base),
      .output_o         (output_base),
      .output_size_o    (output_size),
      .scratch_o        (scratch_base),
      .scratch_size_o   (scratch_size),
      .timeout_o        (timeout),
      .busy_i           (busy),
      .finish_i         (finish),
      .error_i          (error),
      .resident_i       (resident),
      .pc_i             (pc),
      .config_i         ({10'd0, CONFIG, 4'd0, `DN_PROGRAM_VERSION}),
      .events_i         (events)
  );

  dn_core #(
      .WEIGHT_BITS  (WEIGHT_BITS),
      .W_ROWS       (W_ROWS),
      .FMAP_BYTES   (FMAP_BYTES),
      .OUT_BYTES    (OUT_BYTES),
      .SLOTS        (SLOTS),
      .PARAM_ROWS   (PARAM_ROWS),
      .PROGRAM_BEATS(PROGRAM_BEATS),
      .NTS          (NTS),
      .MAX_BURST    (MAX_BURST),
      .HOLD_WEIGHTS (HOLD_WEIGHTS),
      .ONE_PORT     (ONE_PORT),
      .DEEP         (DEEP_PIPELINE)
  ) u_core (
      .clk_i            (clk_i),
      .rst_ni           (rst_ni),
      .start_i          (start),
      .reset_state_i    (reset_state),
      .signed_input_i   (signed_input),
      .abort_i          (abort_run),
      .program_written_i(program_written),
      .program_i        (program_base),
      .input_i          (input_base),
      .output_i         (output_base),
      .output_size_i    (output_size),
      .scratch_i        (scratch_base),
      .scratch_size_i   (scratch_size),
      .timeout_i        (timeout),
      .config_i         (CONFIG),
      .busy_o           (busy),
      .finish_o         (finish),
      .error_o          (error),
      .resident_o       (resident),
      .pc_o             (pc),
      .events_o         (events),
      .arvalid_o        (m_axi_arvalid),
      .arready_i        (m_axi_arready),
      .araddr_o         (m_axi_araddr),
      .arlen_o          (m_axi_arlen),
      .rvalid_i         (m_axi_rvalid),
      .rready_o         (m_axi_rready),
      .rdata_i          (m_axi_rdata),
      .rlast_i          (m_axi_rlast),
      .rerror_i         (m_axi_rresp[1]),
      .awvalid_o        (m_axi_awvalid),
      .awready_i        (m_axi_awready),
      .awaddr_o         (m_axi_awaddr),
      .awlen_o          (m_axi_awlen),
      .wvalid_o         (m_axi_wvalid),
      .wready_i         (m_axi_wready),
      .wdata_o          (m_axi_wdata),
      .wlast_o          (m_axi_wlast),
      .bvalid_i         (m_axi_bvalid),
      .bready_o         (m_axi_bready),
      .berror_i         (m_axi_bresp[1])
  );
endmodule

`default_nettype wire
