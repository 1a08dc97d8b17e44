// A memory that is written a bus beat at a time and read a whole row at once. The w bank, the
// biases and the scales are each one of these. The last word of a row may be partly used. Every
// fourth word takes fourth_i for its data, so that it can be written with the one before it.
//
// row_o follows read_i by one clock and then holds. With DEEP, reads and writes both reach the RAMs
// a clock late. PURPOSE and PORTS are dn_sram's.
`default_nettype none

module dn_row_bank #(
    parameter PURPOSE   = "weights",
    parameter PORTS     = 2,
    parameter BEAT_BITS = 128,
    parameter ROW_BITS  = 1024,
    parameter ROWS      = 16,
    parameter DEEP      = 0
) (
    input  wire                            clk_i,
    input  wire [(ROW_BITS-1)/BEAT_BITS:0] write_i,  // which words of the row
    input  wire [        $clog2(ROWS)-1:0] wrow_i,
    input  wire [           BEAT_BITS-1:0] wdata_i,
    input  wire [           BEAT_BITS-1:0] fourth_i,
    input  wire                            read_i,
    input  wire [        $clog2(ROWS)-1:0] rrow_i,
    output wire [            ROW_BITS-1:0] row_o
);
  wire [(ROW_BITS-1)/BEAT_BITS:0] writes;
  wire [$clog2(ROWS)-1:0] wrow, rrow;
  wire [BEAT_BITS-1:0] wdata, fourth;
  wire read;
  wire unused_in_a_short_row = &fourth;

  dn_delay #(
      .WIDTH ($clog2(ROWS) + 2 * BEAT_BITS),
      .CLOCKS(DEEP),
      .VALIDS((ROW_BITS - 1) / BEAT_BITS + 1)
  ) u_write (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(write_i),
      .data_i ({wrow_i, wdata_i, fourth_i}),
      .valid_o(writes),
      .data_o ({wrow, wdata, fourth})
  );

  dn_delay #(
      .WIDTH ($clog2(ROWS)),
      .CLOCKS(DEEP)
  ) u_read (
      .clk_i  (clk_i),
      .rst_ni (1'b1),
      .valid_i(read_i),
      .data_i (rrow_i),
      .valid_o(read),
      .data_o (rrow)
  );

  genvar beat;
  generate
    for (beat = 0; beat * BEAT_BITS < ROW_BITS; beat = beat + 1) begin : g_beat
      localparam LEFT = ROW_BITS - beat * BEAT_BITS;
      localparam WIDTH = LEFT < BEAT_BITS ? LEFT : BEAT_BITS;

      dn_sram #(
          .PURPOSE(PURPOSE),
          .PORTS  (PORTS),
          .WIDTH  (WIDTH),
          .DEPTH  (ROWS)
      ) u_sram (
          .clk_i  (clk_i),
          .write_i(writes[beat]),
          .waddr_i(wrow),
          .wdata_i(beat % 4 == 3 ? fourth[WIDTH-1:0] : wdata[WIDTH-1:0]),
          .read_i (read),
          .raddr_i(rrow),
          .rdata_o(row_o[beat*BEAT_BITS+:WIDTH])
      );
    end
  endgenerate
endmodule

`default_nettype wire
