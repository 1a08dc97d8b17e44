// The accumulators' forwarding. The solver picks one slot, and element 0's sum in it is followed.
// dn_slots is a black box: it is taken to give what was last written, unless that is in the same clock.
`default_nettype none

module fv_accumulators #(
    parameter DEEP = 0
) (
    input wire            clk, rst_n, valid, max, acc_sel, keep, result,
    input wire [     2:0] shift,
    input wire [     1:0] slot,
    input wire [8*24-1:0] addends,
    input wire [8*32-1:0] bias
);

  dn_accumulators #(.SLOTS(4), .DEEP(DEEP)) dut (
      .clk_i(clk), .rst_ni(rst_n), .valid_i(valid), .max_i(max), .shift_i(shift), .acc_sel_i(acc_sel),
      .keep_i(keep), .result_i(result), .narrow_i(2'd0), .slot_i(slot), .addends_i(addends),
      .bias_i(bias), .valid_o(), .acc_o()
  );

  (* hierconn *) wire \dut.adding , \dut.acc_sel , \dut.keep , \dut.read , \dut.write , \dut.taken_on ;
  (* hierconn *) wire [1:0] \dut.slot ;
  (* hierconn *) wire [31:0] \dut.g_element[0].earlier ;
  (* hierconn *) wire [8*32-1:0] \dut.acc_d , \dut.stored ;

  (* anyconst *) wire [1:0] chosen;
  wire on_chosen = \dut.adding && \dut.slot == chosen;
  wire writes_chosen = \dut.write && \dut.slot == chosen;

  reg started = 0;
  reg is_kept, is_taken_on, was_read;
  reg [31:0] kept, in_ram;
  always @(posedge clk) begin
    started <= 1;
    if (on_chosen) {is_kept, is_taken_on, kept} <= {\dut.keep , \dut.taken_on , \dut.acc_d [31:0]};
    if (writes_chosen) in_ram <= \dut.acc_d [31:0];
    was_read <= \dut.read && slot == chosen && !writes_chosen;
    if (!rst_n) is_kept <= 0;
  end

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      assume (!was_read || \dut.stored [31:0] == in_ram);
      if (on_chosen && \dut.acc_sel && is_kept) finds_what_was_left : assert (\dut.g_element[0].earlier == kept);
      invariant_ram : assert (!is_kept || (is_taken_on ? on_chosen : in_ram == kept));
      is_forwarded : cover (on_chosen && \dut.acc_sel && is_kept && is_taken_on);
      comes_from_the_ram : cover (was_read && is_kept);
    end
  end

endmodule
