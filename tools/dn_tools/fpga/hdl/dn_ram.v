// dn_ram for timing alone. The cell library has no RAM, so each pin ends or starts at a flip-flop.
`default_nettype none

module dn_ram #(
    parameter WIDTH = 8,
    parameter DEPTH = 256,
    parameter LANES = 1
) (
    input  wire                     clk_i,
    input  wire [        LANES-1:0] write_i,
    input  wire [$clog2(DEPTH)-1:0] waddr_i,
    input  wire [        WIDTH-1:0] wdata_i,
    input  wire                     read_i,
    input  wire [$clog2(DEPTH)-1:0] raddr_i,
    output wire [        WIDTH-1:0] rdata_o
);
  localparam PINS = LANES + 2 * $clog2(DEPTH) + 1 + WIDTH;

  wire [PINS-1:0] inputs = {write_i, waddr_i, read_i, raddr_i, wdata_i};
  wire [PINS-1:0] outputs;
  assign rdata_o = outputs[WIDTH-1:0];

  (* keep *) DFFPOSX1 pins[PINS-1:0] (
      .CLK(clk_i),
      .D  (inputs),
      .Q  (outputs)
  );
endmodule

`default_nettype wire
