// The X-bus and the w-bus of all four NTs: the registers in front of the 800 lanes.
//
// A pass opens with new_pass_i, which loads a row of weights and writes lane 0 of each ring. In a
// sweep every later step writes the next lane of each ring and rotates the weights by one, so
// each weight goes on meeting the row of its own age.
//
// Controls come one clock before run_i and codes_i; x_o and codes_o follow those by one.
`default_nettype none
`include "dn_isa.vh"
`include "dn_psi.vh"

module dn_buses #(
    parameter WEIGHT_BITS = 8
) (
    input  wire                                     clk_i,
    input  wire                                     valid_i,
    input  wire                                     new_pass_i,
    input  wire [                              2:0] feed_i,
    input  wire [                              4:0] start_i,    // of NT 0's window in the run
    input  wire [                          3*7-1:0] offsets_i,  // from there to the others'
    input  wire [                           1279:0] run_i,
    input  wire [800*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_i,
    output wire [                        800*8-1:0] x_o,
    output wire [800*`DN_CODE_BITS(WEIGHT_BITS)-1:0] codes_o
);
  localparam CODE_BITS = `DN_CODE_BITS(WEIGHT_BITS);

  reg [199:0] first_writes;
  always @* begin
    case (feed_i)
      `DN_FEED_RUN:   first_writes = {200{1'b1}};
      `DN_FEED_RING7: first_writes = {4'd0, {28{7'd1}}};
      `DN_FEED_RING9: first_writes = {2'd0, {22{9'd1}}};
      default:        first_writes = {40{5'd1}};
    endcase
  end

  wire [199:0] writes;
  dn_rings #(
      .WIDTH(1)
  ) u_writes (
      .clk_i   (clk_i),
      .feed_i  (feed_i),
      .load_i  (valid_i && new_pass_i),
      .rotate_i(valid_i),
      .lanes_i (first_writes),
      .lanes_o (writes)
  );

  reg valid_q, new_pass_q;
  reg [2:0] feed_q;
  always @(posedge clk_i) {valid_q, new_pass_q, feed_q} <= {valid_i, new_pass_i, feed_i};

  wire [4*7-1:0] offsets = {offsets_i, 7'd0};

  genvar n;
  generate
    for (n = 0; n < 4; n = n + 1) begin : g_nt
      reg [6:0] start_q;
      always @(posedge clk_i) start_q <= {2'd0, start_i} + offsets[7*n+:7];

      dn_x_bus #(
          .NT(n)
      ) u_x_bus (
          .clk_i  (clk_i),
          .valid_i(valid_q),
          .feed_i (feed_q),
          .run_i  (run_i),
          .start_i(start_q),
          .write_i(writes),
          .x_o    (x_o[n*1600+:1600])
      );

      dn_rings #(
          .WIDTH(CODE_BITS)
      ) u_w_bus (
          .clk_i   (clk_i),
          .feed_i  (feed_q),
          .load_i  (valid_q && new_pass_q),
          .rotate_i(valid_q && feed_q != `DN_FEED_RUN),
          .lanes_i (codes_i[n*200*CODE_BITS+:200*CODE_BITS]),
          .lanes_o (codes_o[n*200*CODE_BITS+:200*CODE_BITS])
      );
    end
  endgenerate
endmodule

`default_nettype wire
