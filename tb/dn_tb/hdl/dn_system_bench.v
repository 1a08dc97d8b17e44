// dn_top, and one vector that tells the monitor all it needs on a quiet clock in a single read.
// The top bit of `watch` is 0, unless some output of dn_top is unknown.
`default_nettype none

module dn_system_bench #(
    parameter WEIGHT_BITS   = 8,
    parameter W_ROWS        = 240,
    parameter FMAP_BYTES    = 131072,
    parameter OUT_BYTES     = 32768,
    parameter SLOTS         = 128,
    parameter PARAM_ROWS    = 128,
    parameter PROGRAM_BEATS = 1024,
    parameter NTS           = 4,
    parameter MAX_BURST     = 256
) (
    input  wire         clk_i,
    input  wire         rst_ni,
    output wire         irq_o,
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
    output wire         m_axi_rready,
    output wire [ 22:0] watch
);

  dn_top #(
      .WEIGHT_BITS  (WEIGHT_BITS),
      .W_ROWS       (W_ROWS),
      .FMAP_BYTES   (FMAP_BYTES),
      .OUT_BYTES    (OUT_BYTES),
      .SLOTS        (SLOTS),
      .PARAM_ROWS   (PARAM_ROWS),
      .PROGRAM_BEATS(PROGRAM_BEATS),
      .NTS          (NTS),
      .MAX_BURST    (MAX_BURST)
  ) u_top (
      .clk_i         (clk_i),
      .rst_ni        (rst_ni),
      .irq_o         (irq_o),
      .s_axil_awaddr (s_axil_awaddr),
      .s_axil_awvalid(s_axil_awvalid),
      .s_axil_awready(s_axil_awready),
      .s_axil_wdata  (s_axil_wdata),
      .s_axil_wstrb  (s_axil_wstrb),
      .s_axil_wvalid (s_axil_wvalid),
      .s_axil_wready (s_axil_wready),
      .s_axil_bresp  (s_axil_bresp),
      .s_axil_bvalid (s_axil_bvalid),
      .s_axil_bready (s_axil_bready),
      .s_axil_araddr (s_axil_araddr),
      .s_axil_arvalid(s_axil_arvalid),
      .s_axil_arready(s_axil_arready),
      .s_axil_rdata  (s_axil_rdata),
      .s_axil_rresp  (s_axil_rresp),
      .s_axil_rvalid (s_axil_rvalid),
      .s_axil_rready (s_axil_rready),
      .m_axi_awid    (m_axi_awid),
      .m_axi_awaddr  (m_axi_awaddr),
      .m_axi_awlen   (m_axi_awlen),
      .m_axi_awsize  (m_axi_awsize),
      .m_axi_awburst (m_axi_awburst),
      .m_axi_awvalid (m_axi_awvalid),
      .m_axi_awready (m_axi_awready),
      .m_axi_wdata   (m_axi_wdata),
      .m_axi_wstrb   (m_axi_wstrb),
      .m_axi_wlast   (m_axi_wlast),
      .m_axi_wvalid  (m_axi_wvalid),
      .m_axi_wready  (m_axi_wready),
      .m_axi_bid     (m_axi_bid),
      .m_axi_bresp   (m_axi_bresp),
      .m_axi_bvalid  (m_axi_bvalid),
      .m_axi_bready  (m_axi_bready),
      .m_axi_arid    (m_axi_arid),
      .m_axi_araddr  (m_axi_araddr),
      .m_axi_arlen   (m_axi_arlen),
      .m_axi_arsize  (m_axi_arsize),
      .m_axi_arburst (m_axi_arburst),
      .m_axi_arvalid (m_axi_arvalid),
      .m_axi_arready (m_axi_arready),
      .m_axi_rid     (m_axi_rid),
      .m_axi_rdata   (m_axi_rdata),
      .m_axi_rresp   (m_axi_rresp),
      .m_axi_rlast   (m_axi_rlast),
      .m_axi_rvalid  (m_axi_rvalid),
      .m_axi_rready  (m_axi_rready)
  );

  wire parity = ^{
    s_axil_bresp, s_axil_rdata, s_axil_rresp, m_axi_awid, m_axi_awaddr, m_axi_awlen,
    m_axi_awsize, m_axi_awburst, m_axi_wdata, m_axi_wstrb, m_axi_wlast, m_axi_arid,
    m_axi_araddr, m_axi_arlen, m_axi_arsize, m_axi_arburst
  };
  wire [9:0] valid = {
    m_axi_wvalid, m_axi_awvalid, m_axi_arvalid, m_axi_bvalid, m_axi_rvalid, s_axil_wvalid,
    s_axil_awvalid, s_axil_arvalid, s_axil_bvalid, s_axil_rvalid
  };
  wire [9:0] ready = {
    m_axi_wready, m_axi_awready, m_axi_arready, m_axi_bready, m_axi_rready, s_axil_wready,
    s_axil_awready, s_axil_arready, s_axil_bready, s_axil_rready
  };

  assign watch = {parity ^ parity, rst_ni, irq_o, ready, valid};

endmodule

`default_nettype wire
