// Stands in for dn_top, to test the harness: copies two beats from INPUT to OUTPUT, one transfer
// after another. +fault=N makes it misbehave in the ways that the harness has to notice.
`default_nettype none

module dn_top (
    input  wire         clk_i, rst_ni,
    output wire         irq_o,
    input  wire [  7:0] s_axil_awaddr, s_axil_araddr,
    input  wire [ 31:0] s_axil_wdata,
    input  wire [  3:0] s_axil_wstrb,
    input  wire         s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output wire         s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid,
    output wire [  1:0] s_axil_bresp, s_axil_rresp,
    output wire [ 31:0] s_axil_rdata,
    output wire [ 31:0] m_axi_araddr, m_axi_awaddr,
    output wire [  7:0] m_axi_arlen, m_axi_awlen,
    output wire [  2:0] m_axi_arsize, m_axi_awsize,
    output wire [  1:0] m_axi_arburst, m_axi_awburst,
    output wire [127:0] m_axi_wdata,
    output wire [ 15:0] m_axi_wstrb,
    output wire         m_axi_arvalid, m_axi_awvalid, m_axi_wvalid, m_axi_wlast,
    output wire         m_axi_rready, m_axi_bready,
    input  wire [127:0] m_axi_rdata,
    input  wire [  1:0] m_axi_rresp, m_axi_bresp,
    input  wire         m_axi_arready, m_axi_awready, m_axi_wready,
    input  wire         m_axi_rvalid, m_axi_rlast, m_axi_rid, m_axi_bvalid, m_axi_bid
);

  localparam WRITE_PAST_END = 1, WRITE_INPUT = 2, EARLY_WLAST = 3, CROSS_PAGE = 4, NARROW = 5;
  localparam READ_PAST_END = 6, HANG = 7, UNINITIALISED = 8, FIRST_RUN_ONLY = 9;
  localparam IDLE = 0, AR = 1, R0 = 2, R1 = 3, W0 = 4, W1 = 5, B = 6;

  integer fault;
  initial if (!$value$plusargs("fault=%d", fault)) fault = 0;

  reg [2:0] state;
  reg [255:0] data;
  reg [127:0] never_reset;
  reg read_failed, resident;
  wire start;
  wire [27:0] source, target;
  wire finish = state == B && m_axi_bvalid && fault != HANG;

  always @(posedge clk_i) begin
    case (state)
      IDLE: if (start) state <= AR;
      R0, R1:
      if (m_axi_rvalid) begin
        state       <= state + 1;
        data        <= {m_axi_rdata, data[255:128]};
        read_failed <= m_axi_rresp != 0 || m_axi_rlast != (state == R1);
      end
      B: if (finish) {state, resident} <= 1;
      default: state <= state + 1;
    endcase
    if (!rst_ni) {state, resident} <= 0;
  end

  assign m_axi_arvalid = state == AR;
  assign m_axi_araddr = {source, 4'd0} + (fault == READ_PAST_END ? 16 : fault == CROSS_PAGE ? -16 : 0);
  assign m_axi_awvalid = state == W1;  // After the first data, as AXI allows.
  assign m_axi_awaddr = {fault == WRITE_INPUT ? source : target, 4'd0} + (fault == WRITE_PAST_END) * 16;
  assign {m_axi_arlen, m_axi_arsize, m_axi_arburst} = {8'd1, 3'd4, 2'd1};
  assign {m_axi_awlen, m_axi_awsize, m_axi_awburst} = {8'd1, fault == NARROW ? 3'd3 : 3'd4, 2'd1};
  assign m_axi_wvalid = state == W0 || state == W1;
  assign m_axi_wlast = state == W1 || fault == EARLY_WLAST;
  assign m_axi_wdata = fault == UNINITIALISED ? never_reset : data[(state==W1)*128+:128];
  assign m_axi_wstrb = {16{!(fault == FIRST_RUN_ONLY && resident)}};
  assign {m_axi_rready, m_axi_bready} = 2'b11;

  dn_regs u_regs (
      .*,
      .start_o(start), .input_o(source), .output_o(target),
      .reset_state_o(), .abort_o(), .program_written_o(), .program_o(), .output_size_o(),
      .scratch_o(), .scratch_size_o(), .timeout_o(), .signed_input_o(),
      .busy_i(state != IDLE), .finish_i(finish), .error_i(read_failed ? 4'd4 : 4'd0),
      .resident_i(resident), .pc_i(24'd7), .config_i(64'd0),
      .events_i({2'd0, !resident, 8'd0})
  );

endmodule
