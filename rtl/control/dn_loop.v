// One level of a loop nest. It counts from 0 to last_index_i and round again, and keeps the running
// product offset_o = index * step_i by addition.
//
// Its flags are registers, since the next job's start waits on them. So it must be told of a new
// last_index_i a clock ahead, by start_i, and with once_i whether that is 0.
`default_nettype none

module dn_loop #(
    parameter INDEX_BITS  = 9,
    parameter OFFSET_BITS = 20
) (
    input  wire                   clk_i,
    input  wire                   clear_i,
    input  wire                   start_i,
    input  wire                   once_i,
    input  wire                   advance_i,
    input  wire [ INDEX_BITS-1:0] last_index_i,
    input  wire [OFFSET_BITS-1:0] step_i,
    output reg                    first_o,
    output reg                    last_o,
    output reg  [OFFSET_BITS-1:0] offset_o
);
  reg [INDEX_BITS-1:0] next_index_q;

  always @(posedge clk_i) begin
    if (clear_i || advance_i && last_o) begin
      first_o      <= 1'b1;
      next_index_q <= 1;
      offset_o     <= 0;
    end else if (advance_i) begin
      first_o      <= 1'b0;
      next_index_q <= next_index_q + 1'b1;
      offset_o     <= offset_o + step_i;
    end

    if (start_i) last_o <= once_i;
    else if (advance_i) last_o <= last_o ? first_o : next_index_q == last_index_i;
  end
endmodule

`default_nettype wire
