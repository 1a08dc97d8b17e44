// dn_sram for FPGAs, where holding the pins of an idle RAM at 0 would take a LUT for each. A block
// RAM has two ports anyway. Use it in place of rtl/memory/dn_sram.v.
`default_nettype none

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
  wire unused_parameters = PURPOSE == 0 && PORTS == 1;

  dn_ram #(
      .WIDTH(WIDTH),
      .DEPTH(DEPTH),
      .LANES(LANES)
  ) u_ram (
      .clk_i  (clk_i),
      .write_i(write_i),
      .waddr_i(waddr_i),
      .wdata_i(wdata_i),
      .read_i (read_i),
      .raddr_i(raddr_i),
      .rdata_o(rdata_o)
  );
endmodule

`default_nettype wire
