// A carry-lookahead adder: sum_o = a_i + b_i, modulo 2^WIDTH.
//
// Brent and Kung's prefix network: about 2 * WIDTH cells in 2 * log2(WIDTH) levels. On the way
// up, blocks of 2, 4, 8... bits learn whether they generate or propagate a carry. On the way
// down, the carries out of whole prefixes reach the bits in between.
//
// Combinational. WIDTH is at least 2.
`default_nettype none

module dn_cla #(
    parameter WIDTH = 8
) (
    input  wire [WIDTH-1:0] a_i,
    input  wire [WIDTH-1:0] b_i,
    output wire [WIDTH-1:0] sum_o
);
  localparam UP = $clog2(WIDTH);
  localparam LEVELS = 2 * UP - 1;

  // A mask of bit `first` and every `step`-th bit above it.
  function [WIDTH-1:0] comb(input integer first, input integer step);
    integer i;
    begin
      comb = {WIDTH{1'b0}};
      for (i = first; i < WIDTH; i = i + step) comb[i] = 1'b1;
    end
  endfunction

  wire [WIDTH-1:0] generates [0:LEVELS]  /* verilator split_var */;
  wire [WIDTH-1:0] propagates[0:LEVELS]  /* verilator split_var */;

  assign generates[0]  = a_i & b_i;
  assign propagates[0] = a_i ^ b_i;

  genvar l;
  generate
    for (l = 0; l < LEVELS; l = l + 1) begin : g_level
      // Each bit in JOINS extends its block by the block that ends SPAN bits below it.
      localparam integer SPAN = 1 << (l < UP ? l : LEVELS - 1 - l);
      localparam [WIDTH-1:0] JOINS = comb((l < UP ? 2 : 3) * SPAN - 1, 2 * SPAN);

      assign generates[l+1]  = generates[l] | JOINS & propagates[l] & generates[l] << SPAN;
      assign propagates[l+1] = propagates[l] & (~JOINS | propagates[l] << SPAN);
    end

    if (WIDTH < 2) begin : g_illegal
      dn_error_WIDTH_must_be_at_least_2 u_error ();
    end
  endgenerate

  assign sum_o = propagates[0] ^ generates[LEVELS] << 1;
endmodule

`default_nettype wire
