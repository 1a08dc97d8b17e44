// One ring of K lanes, for fv_buses. It remembers its own weights and the bytes that came to it.
`default_nettype none

module fv_ring #(
    parameter K       = 5,
    parameter ROTATES = 1
) (
    input  wire              clk, stepping, opening,
    input  wire [       7:0] new_byte,
    input  wire [K-1:0][7:0] new_weights, x, codes,
    input  wire [     K-1:0] writes,
    input  wire [       3:0] told_turn, shown_turn,
    input  wire [       8:0] known,
    output wire              paired, written
);

  reg [K-1:0][7:0] by_age, weights;
  always @(posedge clk) begin
    if (stepping) by_age <= {by_age, new_byte};
    if (stepping && opening) weights <= new_weights;
  end

  // The lanes, turned back so that lane r is the one that should hold weight r.
  wire [3:0] back = ROTATES ? K - shown_turn : 0;
  wire [K-1:0][7:0] its_x = {x, x} >> 8 * back, its_code = {codes, codes} >> 8 * back;

  wire [K-1:0] meets;
  for (genvar age = 0; age < K; age++) assign meets[age] = !known[age] || its_x[age] == by_age[age];
  assign paired = its_code == weights && &meets;

  wire [K-1:0] its_writes = {writes, writes} >> K - told_turn;
  assign written = !ROTATES || its_writes == 1;

endmodule
