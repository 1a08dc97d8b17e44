// A bank of 32-bit event counters.
//
// Counter c, bits [c*32 +: 32] of counts_o, goes up one clock after each clock in which enable_i
// and events_i[c] are both high, and wraps. clear_i zeroes them all and wins over counting.
//
// COUNT: the number of counters, at least 1.
`default_nettype none

module dn_counters #(
    parameter integer COUNT = 12
) (
    input  wire                clk_i,
    input  wire                rst_ni,
    input  wire                clear_i,
    input  wire                enable_i,
    input  wire [   COUNT-1:0] events_i,
    output wire [COUNT*32-1:0] counts_o
);

  genvar c;
  generate
    if (COUNT < 1) begin : g_illegal
      dn_error_COUNT_must_be_at_least_1 u_error ();
    end

    for (c = 0; c < COUNT; c = c + 1) begin : g_counter
      reg [31:0] count_q;

      // Clearing and counting use the flip-flops' own reset and enable, so an event reaches no
      // carry chain and an FPGA needs nothing but the incrementer.
      always @(posedge clk_i) begin
        if (!rst_ni || clear_i) count_q <= 32'd0;
        else if (enable_i && events_i[c]) count_q <= count_q + 32'd1;
      end

      assign counts_o[c*32+:32] = count_q;
    end
  endgenerate

endmodule

`default_nettype wire
