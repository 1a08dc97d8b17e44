# Timing constraints for dn_top as a block of its own, in nanoseconds. Set any of these variables
# before reading the file. docs/guide/integration.md#timing explains them.
if {![info exists dn_period]} { set dn_period 8.0 }
if {![info exists dn_uncertainty]} { set dn_uncertainty 0.25 }
# The time that the logic outside takes, before an input or after an output
if {![info exists dn_outside]} { set dn_outside [expr {$dn_period / 4.0}] }

# There is one clock, and no false or multicycle path. The reset is synchronous, so it is timed as
# any other input is.
create_clock -name dn_clock -period $dn_period [get_ports clk_i]
set_clock_uncertainty -setup $dn_uncertainty [get_clocks dn_clock]

set_input_delay -clock dn_clock $dn_outside [get_ports {
    rst_ni
    s_axil_awaddr* s_axil_awvalid s_axil_wdata* s_axil_wstrb* s_axil_wvalid s_axil_bready
    s_axil_araddr* s_axil_arvalid s_axil_rready
    m_axi_awready m_axi_wready m_axi_bid m_axi_bresp* m_axi_bvalid
    m_axi_arready m_axi_rid m_axi_rdata* m_axi_rresp* m_axi_rlast m_axi_rvalid
}]
set_output_delay -clock dn_clock $dn_outside [all_outputs]
