// The AXI4-Lite port, against any legal host and any core. Each request gets exactly one response,
// soon, and the buffers' addresses and sizes stand still during a run.
`default_nettype none

module fv_regs (
    input wire        clk, rst_n,
    input wire [ 7:0] awaddr, araddr,
    input wire [31:0] wdata,
    input wire [ 3:0] wstrb,
    input wire        awvalid, wvalid, bready, arvalid, rready,
    input wire        may_finish, resident,
    input wire [ 3:0] error,
    input wire [23:0] pc,
    input wire [63:0] configuration,
    input wire [10:0] events
);

  wire awready, wready, bvalid, arready, rvalid, irq, start, reset_state, signed_input, abort, program_written;
  wire [1:0] bresp, rresp;
  wire [31:0] rdata;
  wire [5:0][27:0] buffers;

  // The core's side of the contract.
  reg busy;
  wire finish = busy && may_finish;
  always @(posedge clk) busy <= rst_n && (start || (busy && !finish));

  dn_regs dut (
      .clk_i(clk), .rst_ni(rst_n), .irq_o(irq),
      .s_axil_awaddr(awaddr), .s_axil_awvalid(awvalid), .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(wstrb), .s_axil_wvalid(wvalid), .s_axil_wready(wready),
      .s_axil_bresp(bresp), .s_axil_bvalid(bvalid), .s_axil_bready(bready),
      .s_axil_araddr(araddr), .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rdata(rdata), .s_axil_rresp(rresp), .s_axil_rvalid(rvalid), .s_axil_rready(rready),
      .start_o(start), .reset_state_o(reset_state), .signed_input_o(signed_input),
      .abort_o(abort), .program_written_o(program_written), .timeout_o(),
      .program_o(buffers[0]), .input_o(buffers[1]), .output_o(buffers[2]),
      .output_size_o(buffers[3]), .scratch_o(buffers[4]), .scratch_size_o(buffers[5]),
      .busy_i(busy), .finish_i(finish), .error_i(error), .resident_i(resident), .pc_i(pc),
      .config_i(configuration), .events_i(events)
  );

  fv_channel #(8, 0) aw (clk, rst_n, awvalid, awready, awaddr);
  fv_channel #(36, 0) w (clk, rst_n, wvalid, wready, {wstrb, wdata});
  fv_channel #(2, 1) b (clk, rst_n, bvalid, bready, bresp);
  fv_channel #(8, 0) ar (clk, rst_n, arvalid, arready, araddr);
  fv_channel #(34, 1) r (clk, rst_n, rvalid, rready, {rresp, rdata});

  // Requests that have been accepted and not yet answered.
  reg [1:0] addresses, data, reads;
  reg started = 0, write_waited, was_running, was_strobed, was_signed, was_resetting, status_read_in_a_run;
  reg [5:0][27:0] last_buffers;

  always @(posedge clk) begin
    started      <= 1;
    addresses    <= rst_n ? addresses + (awvalid && awready) - (bvalid && bready) : 0;
    data         <= rst_n ? data + (wvalid && wready) - (bvalid && bready) : 0;
    reads        <= rst_n ? reads + (arvalid && arready) - (rvalid && rready) : 0;
    write_waited <= rst_n && awvalid && wvalid && !awready && !bvalid;
    was_running  <= rst_n && (start || busy);
    last_buffers <= buffers;
    was_resetting <= reset_state;
    was_signed    <= signed_input;
    was_strobed  <= !rst_n || wvalid && wready && wstrb != 0;
    status_read_in_a_run <= rst_n && arvalid && arready && araddr[7:2] == 4 && (start || busy);
  end

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      one_response_a_write : assert (addresses == bvalid && data == bvalid);
      one_response_a_read : assert (reads == rvalid);
      write_is_accepted : assert (!write_waited || (awready && wready));
      read_is_accepted : assert (arready || rvalid);
      never_exclusive : assert (!(bvalid && bresp == 1) && !(rvalid && rresp == 1));
      start_only_when_idle : assert (!(start && busy));
      buffers_stand_still : assert (!was_running || buffers == last_buffers);
      the_kind_of_start_stands : assert (!(was_running && busy) || {reset_state, signed_input} == {was_resetting, was_signed});
      no_strobes_change_nothing : assert (was_strobed || buffers == last_buffers && !start && !abort && !program_written);
      busy_shows_with_start : assert (!status_read_in_a_run || rdata[0]);
      no_interrupt_during_a_run : assert (!(irq && (start || busy)));
      done_is_clear_during_a_run : assert (!(\dut.done_q && (start || busy)));
      refused_during_a_run : cover (busy && bvalid && bresp == 2);
      aborted_then_interrupt : cover (abort && irq);
    end
  end

  (* hierconn *) wire \dut.done_q ;

endmodule
