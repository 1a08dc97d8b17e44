// An enable that only saves energy changes no result, so no comparison would miss it. Instead,
// DN_COUNT marks each place where a RAM is accessed or a register of the engine is clocked. The
// compiled harness counts how often each is reached, and a test holds the counts to the program.
// Everywhere else it is nothing.
`ifndef DN_ACTIVITY_VH
`define DN_ACTIVITY_VH

`ifdef DN_COUNT_ACTIVITY
`define DN_COUNT(name) begin : name reg [31:0] dn_count; dn_count = dn_count + 1; end
`else
`define DN_COUNT(name)
`endif

`endif
