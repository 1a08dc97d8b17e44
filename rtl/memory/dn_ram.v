// The one RAM of the design: a write port and a synchronous read port on one clock. Replace this
// module to use one kind of macro for every memory, or dn_sram to choose a macro for each.
//
// A word is LANES lanes, each with a write enable. rdata_o gives the word one clock after read_i
// and holds it until the next read. If a clock reads a word and writes any lane of it, the write
// takes effect, and the whole of rdata_o may be anything. No initial contents are needed.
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
    output reg  [        WIDTH-1:0] rdata_o
);
  localparam LANE = WIDTH / LANES;

  (* no_rw_check *) reg [WIDTH-1:0] words[0:DEPTH-1];

  integer lane;
  always @(posedge clk_i) begin
    // The outer test only spares a simulator the loop.
    if (|write_i) begin
      for (lane = 0; lane < LANES; lane = lane + 1) begin
        if (write_i[lane]) words[waddr_i][lane*LANE+:LANE] <= wdata_i[lane*LANE+:LANE];
      end
    end
    if (read_i) rdata_o <= words[raddr_i];
`ifndef SYNTHESIS
    // A simulation does the worst that a macro may.
    if (read_i && |write_i && raddr_i == waddr_i) rdata_o <= ~words[raddr_i];
`endif
  end
endmodule

`default_nettype wire
