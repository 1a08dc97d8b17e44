// COUNT exact additions of signed numbers, sum = a + b + carry, on one of the FPGA's carry chains.
//
// Starting and ending a chain takes an ECP5 four LUTs, and going on to another addition only one: a
// column whose two bits are both the next carry passes that on, whatever came into it.
//
// Combinational. WIDTH and COUNT are at least 1.
`default_nettype none

module dn_chain_adder #(
    parameter WIDTH = 8,
    parameter COUNT = 1
) (
    input  wire [    COUNT*WIDTH-1:0] a_i,
    input  wire [    COUNT*WIDTH-1:0] b_i,
    input  wire [          COUNT-1:0] carry_i,
    output wire [COUNT*(WIDTH+1)-1:0] sum_o
);
  // An addition has a column for its carry, and one to extend its signs.
  localparam PITCH = WIDTH + 2;
  localparam BITS = COUNT * PITCH;

  wire [BITS-1:0] a, b;
  wire [BITS-1:1] sum = a[BITS-1:1] + b[BITS-1:1] + {{BITS - 2{1'b0}}, carry_i[0]};
  wire unused_columns = &{a[0], b[0], sum};

  genvar i;
  generate
    for (i = 0; i < COUNT; i = i + 1) begin : g_addition
      assign a[i*PITCH+:PITCH] = {a_i[(i+1)*WIDTH-1], a_i[i*WIDTH+:WIDTH], carry_i[i]};
      assign b[i*PITCH+:PITCH] = {b_i[(i+1)*WIDTH-1], b_i[i*WIDTH+:WIDTH], carry_i[i]};
      assign sum_o[i*(WIDTH+1)+:WIDTH+1] = sum[i*PITCH+1+:WIDTH+1];
    end
  endgenerate
endmodule

`default_nettype wire
