// One level of a loop nest. It counts from 0 to last_index_i and round again, and keeps the running
// product offset_o = index * step_i by addition.
`default_nettype none

module dn_loop #(
    parameter INDEX_BITS  = 9,
    parameter OFFSET_BITS = 20
) (
    input  wire                   clk_i,
    input  wire                   clear_i,
    input  wire                   advance_i,
    input  wire [ INDEX_BITS-1:0] last_index_i,
    input  wire [OFFSET_BITS-1:0] step_i,
    output wire                   first_o,
    output wire                   last_o,
    output reg  [OFFSET_BITS-1:0] offset_o
);
  reg [INDEX_BITS-1:0] index_q;
  assign first_o = index_q == 0;
  assign last_o  = index_q == last_index_i;

  always @(posedge clk_i) begin
    if (clear_i || advance_i && last_o) begin
      index_q  <= 0;
      offset_o <= 0;
    end else if (advance_i) begin
      index_q  <= index_q + 1'b1;
      offset_o <= offset_o + step_i;
    end
  end
endmodule

`default_nettype wire
