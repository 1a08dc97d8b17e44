// dn_fifo against a queue that shifts: the same flags, and the same data in the same order.
`default_nettype none

module fv_fifo #(
    parameter WIDTH = 8,
    parameter DEPTH = 4   // up to 16
) (
    input wire             clk, rst_n, push, pop,
    input wire [WIDTH-1:0] data_in
);

  localparam BITS = $clog2(DEPTH);

  wire full, empty;
  wire [WIDTH-1:0] data_out;

  dn_fifo #(.WIDTH(WIDTH), .DEPTH(DEPTH)) dut (
      .clk_i(clk), .rst_ni(rst_n),
      .push_i(push), .data_i(data_in), .full_o(full),
      .pop_i(pop), .data_o(data_out), .empty_o(empty)
  );

  // The solver picks an entry to follow, which stands for every entry.
  (* anyseq *) wire pick;
  reg started = 0, following, was_full;
  reg [BITS:0] count, ahead;
  reg [WIDTH-1:0] followed;

  always @(posedge clk) begin
    started  <= 1;
    count    <= count + push - pop;
    was_full <= was_full || full;
    if (!following) {following, followed, ahead} <= {push && pick, data_in, count - pop};
    else if (pop) {following, ahead} <= {ahead != 0, ahead - 1'b1};
    if (!rst_n) {count, following, was_full} <= 0;
  end

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      assume (!(push && full) && !(pop && empty));
      flags_tell_the_count : assert (empty == (count == 0) && full == (count == DEPTH));
      first_in_first_out : assert (!(following && ahead == 0) || data_out == followed);
      leaves_a_queue_that_was_full : cover (was_full && following && ahead == 0 && pop && push);
    end
  end

  // Invariants, which make the above inductive.

  (* hierconn *) wire [BITS:0] \dut.head_q , \dut.tail_q ;
  (* hierconn *) wire [WIDTH-1:0]
      \dut.entries[0] , \dut.entries[1] , \dut.entries[2] , \dut.entries[3] ,
      \dut.entries[4] , \dut.entries[5] , \dut.entries[6] , \dut.entries[7] ,
      \dut.entries[8] , \dut.entries[9] , \dut.entries[10] , \dut.entries[11] ,
      \dut.entries[12] , \dut.entries[13] , \dut.entries[14] , \dut.entries[15] ;
  wire [DEPTH-1:0][WIDTH-1:0] entries = {
      \dut.entries[15] , \dut.entries[14] , \dut.entries[13] , \dut.entries[12] ,
      \dut.entries[11] , \dut.entries[10] , \dut.entries[9] , \dut.entries[8] ,
      \dut.entries[7] , \dut.entries[6] , \dut.entries[5] , \dut.entries[4] ,
      \dut.entries[3] , \dut.entries[2] , \dut.entries[1] , \dut.entries[0] };
  wire [BITS:0] held = \dut.tail_q - \dut.head_q ;
  wire [BITS-1:0] place = \dut.head_q + ahead;

  always @* begin
    if (started) begin
      invariant_count : assert (count == held && count <= DEPTH);
      invariant_entry : assert (!following || (ahead < count && entries[place] == followed));
    end
  end

endmodule
