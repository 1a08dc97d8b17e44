// An NT's X-bus and w-bus with the weights held, against "Feeding the lanes" in
// docs/design/program.md: in a step that computes, each lane has its weight of the pass, and the
// byte of that weight's age.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"

module fv_buses #(
    parameter FPGA = 0
) (
    input wire                      clk, valid, new_pass, new_row, compute, upper,
    input wire [               2:0] feed,
    input wire [  `DN_WINDOW*8-1:0] w, share,
    input wire [`DN_NT_LANES*8-1:0] row   // the codes of 5-bit weights
);

  localparam LANES = `DN_NT_LANES;

  wire [LANES*8-1:0] x, code;

  dn_buses #(.WEIGHT_BITS(5), .NTS(1)) dut (
      .clk_i(clk), .valid_i(valid), .new_pass_i(new_pass), .new_row_i(new_row), .compute_i(compute),
      .upper_i(upper), .feed_i(feed), .windows_i(w), .shares_i(share), .codes_i(row),
      .x_o(x), .codes_o(code)
  );

  (* hierconn *) wire [LANES*8-1:0] \dut.g_holding.g_nt[0].u_x_bus.rings_q ;
  wire [LANES*8-1:0] rings = FPGA ? x : \dut.g_holding.g_nt[0].u_x_bus.rings_q ;

  // The pass as the controls have told of it, and a clock later as the lanes should show it. `known`
  // has a byte of ones for each age that it has reached.
  reg opened = 0, shown = 0, stepping = 0, opening, loading, computing, computed;
  reg [2:0] told_feed, shown_feed;
  reg [9*8-1:0] known;
  reg [LANES*8-1:0] run_x, weights;

  always @(posedge clk) begin
    {stepping, opening, loading, computing} <= {valid, new_pass, new_row, compute};
    if (valid) {opened, told_feed} <= {1'b1, feed};
    if (stepping) begin
      {shown, shown_feed, computed} <= {1'b1, told_feed, computing};
      known <= opening ? 8'hff : {known, 8'hff};
      run_x <= {`DN_NT_ELEMENTS{w[0+:`DN_ELEMENT_LANES*8]}};
      if (loading) weights <= row;
    end
  end

  // Each ring of K lanes remembers the bytes that came to it.
  for (genvar K = 5; K <= 9; K += 2) begin : g_size
    wire [LANES/K-1:0] kept;

    for (genvar g = 0; g < LANES / K; g++) begin : g_ring
      localparam J = g % 5, E = g / 5;
      wire [7:0] new_byte = K != 5 ? w[8*g+:8] :
          told_feed == `DN_FEED_BYTES ? w[8*J+:8] :
          told_feed == `DN_FEED_CHANNEL ? w[8*8*J+:8] :
          told_feed == `DN_FEED_RING5 ? w[8*(8*J+E)+:8] : share[8*(8*J+E)+:8];

      reg [K*8-1:0] by_age;
      always @(posedge clk) if (stepping) by_age <= {by_age, new_byte};
      assign kept[g] = ((rings[8*K*g+:8*K] ^ by_age) & known[K*8-1:0]) == 0;
    end
  end

  // On a chip, element 0's rings serve all the elements in BYTES and CHANNEL.
  wire common = shown_feed <= `DN_FEED_CHANNEL && !FPGA;
  wire alike = x == {`DN_NT_ELEMENTS{x[0+:`DN_ELEMENT_LANES*8]}};
  wire rows_kept = shown_feed == `DN_FEED_RUN ? 1'b1 : common ? &g_size[5].kept[4:0] :
                   shown_feed == `DN_FEED_RING7 ? &g_size[7].kept :
                   shown_feed == `DN_FEED_RING9 ? &g_size[9].kept : &g_size[5].kept;
  wire bytes_shown = shown_feed == `DN_FEED_RUN ? x == run_x :
                     common ? alike && x[0+:`DN_ELEMENT_LANES*8] == rings[0+:`DN_ELEMENT_LANES*8] :
                     x == rings;

  always @* begin
    assume (new_row ? valid && new_pass : !valid || opened);
    assume (!valid || feed <= `DN_FEED_DEPTHWISE && (new_pass || opened && feed == told_feed));
    each_lane_has_its_weight : assert (!shown || code == weights);
    each_ring_has_its_rows : assert (!shown || rows_kept);
    each_lane_has_its_byte : assert (!(shown && computed) || bytes_shown);
    a_sweep_is_under_way : cover (shown && computed && shown_feed == `DN_FEED_RING7 && known[8]);

    // Invariants, which make the above inductive.
    invariant_loading : assert (!(stepping && !shown) || loading);
    invariant_stepping : assert (!(shown && loading) || stepping);
    invariant_opened : assert (opened == (shown || stepping));
    invariant_feed : assert (!opened || told_feed <= `DN_FEED_DEPTHWISE &&
        (stepping && opening || shown && told_feed == shown_feed));
  end

endmodule
