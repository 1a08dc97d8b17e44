// A map for Yosys's techmap. A flip-flop starts at its initial value where that is known, and
// elsewhere at a free one, which takes the flip-flop's name so that two designs can share it.
(* techmap_celltype = "$dff" *)
module start (CLK, D, Q);
  parameter WIDTH = 1, CLK_POLARITY = 1;
  parameter [WIDTH-1:0] _TECHMAP_WIREINIT_Q_ = {WIDTH{1'bx}};
  input CLK;
  input [WIDTH-1:0] D;
  output [WIDTH-1:0] Q;
  wire [WIDTH-1:0] _TECHMAP_REMOVEINIT_Q_ = {WIDTH{1'b1}};

  wire [WIDTH-1:0] free, first;
  \$anyseq #(.WIDTH(WIDTH)) _TECHMAP_REPLACE_ (.Y(free));
  genvar i;
  for (i = 0; i < WIDTH; i = i + 1) begin : g_bit
    assign first[i] = _TECHMAP_WIREINIT_Q_[i] === 1'bx ? free[i] : _TECHMAP_WIREINIT_Q_[i];
  end

  reg started = 0;
  reg [WIDTH-1:0] held = 0;
  always @($global_clock) {started, held} <= {1'b1, D};

  // Unless they may differ, the miter gives gold's state to gate, and compares the next states.
`ifndef OWN
  wire [2*WIDTH-1:0] \_TECHMAP_REPLACE_.next = {first, D};
`endif
`ifdef gate
  \$anyseq #(.WIDTH(WIDTH)) \_TECHMAP_REPLACE_.state (.Y(Q));
`else
  assign Q = started ? held : first;
`endif
`ifdef gold
  wire [WIDTH-1:0] \_TECHMAP_REPLACE_.state.Y = Q;
`endif
endmodule
