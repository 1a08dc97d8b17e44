// A small first-in first-out queue in registers. DEPTH is a power of two, at least 2.
//
// data_o shows the oldest entry, from the clock after it was pushed. The user must not push while
// full_o, nor pop while empty_o.
`default_nettype none

module dn_fifo #(
    parameter WIDTH = 8,
    parameter DEPTH = 4
) (
    input  wire             clk_i,
    input  wire             rst_ni,
    input  wire             push_i,
    input  wire [WIDTH-1:0] data_i,
    output wire             full_o,
    input  wire             pop_i,
    output wire [WIDTH-1:0] data_o,
    output wire             empty_o
);
  localparam BITS = $clog2(DEPTH);

  reg [WIDTH-1:0] entries[0:DEPTH-1];
  // One bit more than an index, to tell full from empty.
  reg [BITS:0] head_q, tail_q;

  assign empty_o = head_q == tail_q;
  assign full_o  = head_q == {~tail_q[BITS], tail_q[BITS-1:0]};
  assign data_o  = entries[head_q[BITS-1:0]];

  always @(posedge clk_i) begin
    if (push_i) entries[tail_q[BITS-1:0]] <= data_i;
    if (!rst_ni) begin
      head_q <= 0;
      tail_q <= 0;
    end else begin
      if (push_i) tail_q <= tail_q + 1'b1;
      if (pop_i) head_q <= head_q + 1'b1;
    end
  end

`ifndef SYNTHESIS
  `include "contracts/dn_fifo.vh"
`endif
endmodule

`default_nettype wire
