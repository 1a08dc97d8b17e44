// Says where each beat of a load goes, in a memory of ROWS rows of BEATS beats, both at least 2.
//
// The beat marked first_i is beat 0 of row row_i, which is below ROWS. Row 0 follows the last.
// The outputs are combinational: with load_i, writes_o has the one bit of this beat set.
`default_nettype none

module dn_row_cursor #(
    parameter BEATS = 10,
    parameter ROWS  = 16
) (
    input  wire                    clk_i,
    input  wire                    load_i,
    input  wire                    first_i,
    input  wire [$clog2(ROWS)-1:0] row_i,
    output wire [       BEATS-1:0] writes_o,
    output wire [$clog2(ROWS)-1:0] row_o
);
  localparam BITS = $clog2(ROWS);
  localparam [BITS-1:0] LAST_ROW = ROWS[BITS-1:0] - 1'b1;

  reg  [BEATS-1:0] beat_q;  // one-hot
  reg  [ BITS-1:0] row_q;
  wire [BEATS-1:0] beat = first_i ? 1 : beat_q;

  assign writes_o = beat & {BEATS{load_i}};
  assign row_o = first_i ? row_i : row_q;

  always @(posedge clk_i) begin
    if (load_i) begin
      beat_q <= {beat[BEATS-2:0], beat[BEATS-1]};
      row_q  <= !beat[BEATS-1] ? row_o : row_o == LAST_ROW ? 0 : row_o + 1'b1;
    end
  end
endmodule

`default_nettype wire
