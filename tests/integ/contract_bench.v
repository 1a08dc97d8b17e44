// Runs the program in image.hex on a small dn_top, and prints STATUS. faults.vh may force signals.
module contract_bench;
  reg clk = 0, rst_n = 0, write = 0;
  reg [7:0] address;
  reg [31:0] data;
  wire irq, written, arvalid, rready, wvalid, wlast;
  wire [31:0] araddr;
  wire [7:0] arlen;

  // A memory that takes one read at a time, and answers a write a few clocks after its last beat.
  reg [127:0] image[0:255];
  reg [8:0] beats_left = 0;
  reg [7:0] beat;
  reg [3:0] answers = 0;
  initial $readmemh("image.hex", image);

  always #1 clk = !clk;
  always @(posedge clk) begin
    if (rst_n && arvalid && beats_left == 0) {beat, beats_left} <= {araddr[11:4], arlen + 9'd1};
    else if (rready && beats_left != 0) {beat, beats_left} <= {beat + 8'd1, beats_left - 9'd1};
    answers <= {answers, rst_n && wvalid && wlast};
  end

  dn_top #(8, 12, 2048, 1024, 16, 4, 16, 1, 16, 1, 1) top (
      .clk_i(clk), .rst_ni(rst_n), .irq_o(irq),
      .s_axil_awaddr(address), .s_axil_awvalid(write), .s_axil_awready(written),
      .s_axil_wdata(data), .s_axil_wstrb(4'hf), .s_axil_wvalid(write), .s_axil_bready(1'b1),
      .s_axil_araddr(8'h10), .s_axil_arvalid(1'b0), .s_axil_rready(1'b1),
      .m_axi_arvalid(arvalid), .m_axi_arready(beats_left == 0), .m_axi_araddr(araddr),
      .m_axi_arlen(arlen), .m_axi_rvalid(beats_left != 0), .m_axi_rready(rready),
      .m_axi_rdata(image[beat]), .m_axi_rlast(beats_left == 1), .m_axi_rresp(2'd0), .m_axi_rid(1'b0),
      .m_axi_awready(1'b1), .m_axi_wvalid(wvalid), .m_axi_wready(1'b1), .m_axi_wlast(wlast),
      .m_axi_bvalid(answers[3]), .m_axi_bresp(2'd0), .m_axi_bid(1'b0)
  );

  task set(input [7:0] offset, input [31:0] value);
    begin
      {write, address, data} <= {1'b1, offset, value};
      @(posedge clk) while (!written) @(posedge clk);
      write <= 0;
      @(posedge clk);
    end
  endtask

  integer fault;
  initial begin
    if (!$value$plusargs("fault=%d", fault)) fault = -1;
    @(posedge clk) rst_n <= 1;
    repeat (2) @(posedge clk);
    `include "faults.vh"
  end

  initial begin
    wait (rst_n);
    set(8'h2c, 64);  // OUTPUT_SIZE
    set(8'h0c, 1);  // CONTROL.START
    repeat (400) if (!irq) @(posedge clk);
    @(posedge clk);
    $display("STATUS %0d", top.u_regs.rdata_d);
    $finish;
  end
endmodule
