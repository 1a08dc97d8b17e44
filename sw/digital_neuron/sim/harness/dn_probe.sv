// With +trace=FILE, notes each write that dn_top makes, on chip and off: trace.py reads the lines.
// With +traces, each instance has a file that is named after it.
// It drives nothing, and is no part of the design.
module dn_probe (
    input wire clk_i,
    input wire rst_ni
);

  integer file = 0;
  string  path;
  initial
    if ($value$plusargs("trace=%s", path)) file = $fopen(path, "w");
    else if ($test$plusargs("traces")) file = $fopen($sformatf("%m.trace"), "w");

  always @(posedge clk_i)
    if (file != 0 && rst_ni) begin
      if (u_core.u_engine.write_s9)
        $fdisplay(file, "result %0h %h %h %h %h", $time, u_core.u_engine.outbound_s9,
                  u_core.u_engine.out_addr_s9, u_core.u_engine.mask_s9, u_core.u_engine.result_s9);
      if (u_core.u_engine.load_i)
        $fdisplay(file, "load %0h %h %h", $time, u_core.u_engine.load_target_i,
                  u_core.u_engine.load_data_i);
      if (dn_top.m_axi_awvalid && dn_top.m_axi_awready)
        $fdisplay(file, "burst %0h %h %h", $time, dn_top.m_axi_awaddr, dn_top.m_axi_awlen);
      if (dn_top.m_axi_wvalid && dn_top.m_axi_wready)
        $fdisplay(file, "store %0h %h", $time, dn_top.m_axi_wdata);
      $fflush(file);
    end

endmodule

bind dn_top dn_probe u_probe (
    .clk_i (clk_i),
    .rst_ni(rst_ni)
);
