// A memory that is written a bus beat at a time and read a whole row of BEATS beats at once. The
// w bank, the biases and the scales are each one of these.
//
// row_o follows read_i by one clock and then holds.
`default_nettype none

module dn_row_bank #(
    parameter BEAT_BITS = 128,
    parameter BEATS     = 8,
    parameter ROWS      = 16
) (
    input  wire                       clk_i,
    input  wire [          BEATS-1:0] write_i,  // which beat of the row
    input  wire [   $clog2(ROWS)-1:0] wrow_i,
    input  wire [      BEAT_BITS-1:0] wdata_i,
    input  wire                       read_i,
    input  wire [   $clog2(ROWS)-1:0] rrow_i,
    output wire [BEATS*BEAT_BITS-1:0] row_o
);
  genvar beat;
  generate
    for (beat = 0; beat < BEATS; beat = beat + 1) begin : g_beat
      dn_ram #(
          .WIDTH(BEAT_BITS),
          .DEPTH(ROWS)
      ) u_ram (
          .clk_i  (clk_i),
          .write_i(write_i[beat]),
          .waddr_i(wrow_i),
          .wdata_i(wdata_i),
          .read_i (read_i),
          .raddr_i(rrow_i),
          .rdata_o(row_o[beat*BEAT_BITS+:BEAT_BITS])
      );
    end
  endgenerate
endmodule

`default_nettype wire
