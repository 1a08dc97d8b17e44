// An NT's X-bus and w-bus, against "Feeding the lanes" in docs/program.md: each weight of the
// pass is in one lane of its own ring, and that lane holds the byte of the weight's age.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_isa.vh"

module fv_buses #(
    parameter ROTATES = 1   // whether the weights move, or the inputs
) (
    input wire                      clk, valid, new_pass,
    input wire [               2:0] feed,
    input wire [  `DN_WINDOW*8-1:0] w, share,
    input wire [`DN_NT_LANES*8-1:0] row   // the codes of 5-bit weights
);

  localparam LANES = `DN_NT_LANES;

  wire [LANES*8-1:0] x, code;

  dn_buses #(.WEIGHT_BITS(5), .NTS(1)) dut (
      .clk_i(clk), .valid_i(valid), .new_pass_i(new_pass), .feed_i(feed), .windows_i(w),
      .shares_i(share), .codes_i(row), .x_o(x), .codes_o(code)
  );

  function automatic integer ring(input [2:0] of);
    ring = of == `DN_FEED_RUN ? 1 : of == `DN_FEED_RING7 ? 7 : of == `DN_FEED_RING9 ? 9 : 5;
  endfunction

  // The pass as the controls have told of it, and a clock later as the lanes should show it. `turn`
  // counts its steps round the ring, and `known` has a bit for each age that it has reached.
  reg opened = 0, shown = 0, stepping = 0, opening;
  reg [2:0] told_feed, shown_feed;
  reg [3:0] told_turn, shown_turn;
  reg [8:0] known;
  reg [LANES*8-1:0] run_x, run_weights;

  always @(posedge clk) begin
    {stepping, opening} <= {valid, new_pass};
    if (valid) begin
      {opened, told_feed} <= {1'b1, feed};
      told_turn <= new_pass || told_turn + 1 == ring(feed) ? 0 : told_turn + 1;
    end
    if (stepping) begin
      {shown, shown_feed, shown_turn} <= {1'b1, told_feed, told_turn};
      known <= opening ? 1 : {known, 1'b1};
      run_x <= {`DN_NT_ELEMENTS{w[0+:`DN_ELEMENT_LANES*8]}};
      if (opening) run_weights <= row;
    end
  end

  // By the size of the rings. In RUN, each lane is a ring of one.
  wire [9:0] paired, written;
  wire [LANES-1:0] writes;
  assign paired[1]  = x == run_x && code == run_weights;
  assign written[1] = &writes;
  assign {paired[8], paired[6], paired[4:2], paired[0], written[8], written[6], written[4:2], written[0]} = 0;

  for (genvar K = 5; K <= 9; K += 2) begin : g_size
    wire [LANES/K-1:0] each_paired, each_written;
    assign {paired[K], written[K]} = {&each_paired, &each_written};

    for (genvar g = 0; g < LANES / K; g++) begin : g_ring
      localparam J = g % 5, E = g / 5;
      wire [7:0] new_byte = K != 5 ? w[8*g+:8] :
          told_feed == `DN_FEED_BYTES ? w[8*J+:8] :
          told_feed == `DN_FEED_CHANNEL ? w[8*8*J+:8] :
          told_feed == `DN_FEED_RING5 ? w[8*(8*J+E)+:8] : share[8*(8*J+E)+:8];

      fv_ring #(K, ROTATES) u_ring (
          clk, stepping, opening, new_byte, row[8*K*g+:8*K], x[8*K*g+:8*K], code[8*K*g+:8*K],
          writes[K*g+:K], told_turn, shown_turn, known, each_paired[g], each_written[g]
      );
    end
  end

  (* hierconn *) wire [LANES-1:0] \dut.writes ;
  assign writes = ROTATES ? \dut.writes : {LANES{1'b1}};

  wire [3:0] next_turn = shown_turn + 1 == ring(shown_feed) ? 0 : shown_turn + 1;

  always @* begin
    assume (!valid || feed <= `DN_FEED_DEPTHWISE && (new_pass || opened && feed == told_feed));
    each_weight_meets_its_byte : assert (!shown || shown_turn < ring(shown_feed) && paired[ring(shown_feed)]);
    a_sweep_is_under_way : cover (shown && shown_feed == `DN_FEED_RING7 && known[2]);

    // Invariants, which make the above inductive.
    invariant_writes : assert (!opened || told_feed <= 6 && told_turn < ring(told_feed) && written[ring(told_feed)]);
    invariant_opened : assert (opened == (shown || stepping));
    invariant_turn : assert (!opened || (stepping && opening ? told_turn == 0 :
        shown && told_feed == shown_feed && told_turn == (stepping ? next_turn : shown_turn)));
  end

endmodule
