// Each memory of the design, with what it is for. Replace this module to choose a macro for each,
// or dn_ram to use one kind for all. The ports and the timing are dn_ram's.
//
// PURPOSE is "weights", "biases", "scales", "slots", "feature_map", "outbound", "tables" or
// "program". If PORTS is 1, no clock has both a read and a write.
//
// A macro's address and data pins draw power even while it is disabled, and many RAMs share each
// bus. So the pins of a port that is idle are held at 0.
`default_nettype none
`include "dn_activity.vh"

module dn_sram #(
    parameter PURPOSE = "weights",
    parameter PORTS   = 2,
    parameter WIDTH   = 8,
    parameter DEPTH   = 256,
    parameter LANES   = 1
) (
    input  wire                     clk_i,
    input  wire [        LANES-1:0] write_i,
    input  wire [$clog2(DEPTH)-1:0] waddr_i,
    input  wire [        WIDTH-1:0] wdata_i,
    input  wire                     read_i,
    input  wire [$clog2(DEPTH)-1:0] raddr_i,
    output wire [        WIDTH-1:0] rdata_o
);
  wire [$clog2(DEPTH)-1:0] waddr = |write_i ? waddr_i : 0;
  wire [$clog2(DEPTH)-1:0] raddr = read_i ? raddr_i : 0;
  wire [WIDTH-1:0] wdata = |write_i ? wdata_i : 0;

  (* purpose = PURPOSE *)
  dn_ram #(
      .WIDTH(WIDTH),
      .DEPTH(DEPTH),
      .LANES(LANES)
  ) u_ram (
      .clk_i  (clk_i),
      .write_i(write_i),
      .waddr_i(PORTS == 1 ? waddr | raddr : waddr),
      .wdata_i(wdata),
      .read_i (read_i),
      .raddr_i(PORTS == 1 ? waddr | raddr : raddr),
      .rdata_o(rdata_o)
  );

  generate
    if (PURPOSE == 0) begin : g_illegal
      dn_error_a_RAM_needs_a_PURPOSE u_error ();
    end
  endgenerate

`ifdef DN_COUNT_ACTIVITY
  always @(posedge clk_i) begin
    if (read_i) `DN_COUNT(reads)
    if (|write_i) `DN_COUNT(writes)
    if (!read_i && |raddr || ~|write_i && (|waddr || |wdata)) `DN_COUNT(idle_pins)
  end
`endif
endmodule

`default_nettype wire
