// What the files of contracts/ are written with. Each states the promises and demands of one
// module's header as checks on every clock. The module includes it unless SYNTHESIS is defined.
//
// Checks begin once `reset` has been high, since any state may come before, and pause while it is.
// A broken one ends the simulation as a failure.
`ifndef DN_CONTRACT_VH
`define DN_CONTRACT_VH

`define DN_CONTRACTS_AFTER(reset) \
  reg  was_reset; \
  wire checking = was_reset && !(reset); \
  initial was_reset = 1'b0; \
  always @(posedge clk_i) if (reset) was_reset <= 1'b1;

// Icarus goes on after $error and $stop. In Verilator $stop is fatal, and $fatal needs
// SystemVerilog.
`ifdef VERILATOR
`define DN_FAIL $stop
`else
`define DN_FAIL $fatal(1)
`endif

`define DN_CONTRACT(holds, words) \
  always @(posedge clk_i) \
    if (checking && !(holds)) begin \
      $display("%m: broken contract: %s", words); \
      `DN_FAIL; \
    end

`endif
