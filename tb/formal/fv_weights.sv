// Loads into the w bank of 8-bit hardware. Each beat writes the words that docs/design/program.md
// says, in the right row, with the codes of the right weights.
`default_nettype none
`include "dn_geometry.vh"
`include "dn_psi.vh"

module fv_weights #(
    parameter NTS    = 4,
    parameter W_ROWS = 5
) (
    input wire                      clk, load, first, six_bits,
    input wire [$clog2(W_ROWS)-1:0] first_row,
    input wire [ `DN_BEAT-1:0][7:0] data
);

  localparam WORDS = (`DN_LANES(NTS) + `DN_BEAT - 1) / `DN_BEAT;
  localparam CODE_BITS = `DN_CODE_BITS(8);

  dn_weights #(.WEIGHT_BITS(8), .W_ROWS(W_ROWS), .NTS(NTS)) dut (
      .clk_i(clk), .load_i(load), .load_six_bits_i(six_bits), .load_first_i(first),
      .load_row_i(first_row), .load_data_i(data), .read_i(1'b0), .read_row_i(first_row), .codes_o()
  );

  (* hierconn *) wire [WORDS-1:0] \dut.writes , \dut.u_cursor.word_q ;
  (* hierconn *) wire [$clog2(W_ROWS)-1:0] \dut.row , \dut.u_cursor.row_q ;
  (* hierconn *) wire [`DN_BEAT-1:0][CODE_BITS-1:0] \dut.codes , \dut.fourth_codes ;

  // Where the next beat falls, and the two beats before it.
  reg started = 0, had_six_bits;
  reg [5:0] next_beat;
  reg [$clog2(W_ROWS)-1:0] next_row;
  reg [`DN_BEAT-1:0][7:0] last, last_but_one;
  reg [1:0] run = 0;  // how many of those two there have been

  function automatic [6:0] word_of(input [5:0] beat, input six);
    word_of = six ? beat + beat / 3 : beat;
  endfunction

  wire [5:0] beat = first ? 0 : next_beat;
  wire [6:0] word = word_of(beat, six_bits), next_word = word_of(next_beat, had_six_bits);
  wire [$clog2(W_ROWS)-1:0] row = first ? first_row : next_row;
  wire is_third = six_bits && beat % 3 == 2;

  always @(posedge clk) begin
    if (load) begin
      {started, had_six_bits} <= {1'b1, six_bits};
      next_beat <= word == WORDS - 1 ? 0 : beat + 1;
      next_row  <= word != WORDS - 1 ? row : row == W_ROWS - 1 ? 0 : row + 1;
    end
    if (load && six_bits) {last, last_but_one, run} <= {data, last, run + (run < 2)};
  end

  wire [`DN_BEAT-1:0][CODE_BITS-1:0] own, fourth;
  wire [`DN_BEAT-1:0][3:0] earlier;
  for (genvar i = 0; i < `DN_BEAT; i++) begin : g_weight
    wire signed [5:0] low = data[i][5:0];
    wire signed [5:0] gathered = {data[i][7:6], earlier[i]};
    assign earlier[i] = {last[i][7:6], last_but_one[i][7:6]};
    dn_weight_decoder u_own (.weight_i(six_bits ? 8'(low) : data[i]), .code_o(own[i]));
    dn_weight_decoder u_fourth (.weight_i(8'(gathered)), .code_o(fourth[i]));
  end

  (* hierconn *) wire [`DN_BEAT-1:0][1:0] \dut.g_six_bits.last_q , \dut.g_six_bits.last_but_one_q ;
  wire [`DN_BEAT-1:0] same_last, same_last_but_one;
  for (genvar i = 0; i < `DN_BEAT; i++) begin : g_same
    assign same_last[i] = \dut.g_six_bits.last_q [i] == earlier[i][3:2];
    assign same_last_but_one[i] = \dut.g_six_bits.last_but_one_q [i] == earlier[i][1:0];
  end

  always @* begin
    assume (!load || first || started && six_bits == had_six_bits);
    assume (first_row < W_ROWS);
    the_right_words : assert (\dut.writes == (load ? WORDS'(is_third ? 3 : 1) << word : 0));
    the_right_row : assert (!load || \dut.row == row);
    its_own_word : assert (!load || (word % 4 == 3 ? \dut.fourth_codes : \dut.codes ) == own);
    the_fourth_word : assert (!(load && is_third) || \dut.fourth_codes == fourth);
    a_fourth_word : cover (load && is_third && fourth != own);
    invariant_word :
        assert (!started || next_word < WORDS && \dut.u_cursor.word_q == WORDS'(1) << next_word);
    invariant_row : assert (!started || \dut.u_cursor.row_q == next_row && next_row < W_ROWS);
    invariant_run : assert (!(started && had_six_bits) || run >= next_beat % 3);
    invariant_spare : assert ((run < 1 || &same_last) && (run < 2 || &same_last_but_one));
  end

endmodule
