// The AXI4 master as dn_core drives it, for any program, and any start, abort, time-out or reset.
// Memory holds what it offers until it is taken, and may break any other rule. The engine is a black
// box that may answer anything.
`default_nettype none
`include "dn_isa.vh"

module fv_master #(
    parameter NTS       = 4,
    parameter MAX_BURST = 256
) (
    input wire         clk, rst_n, start, reset_state, signed_input, abort, program_written,
    input wire [ 27:0] image, sample, result, result_size, scratch, scratch_size,
    input wire [ 31:0] timeout,
    input wire [ 45:0] configuration,
    input wire         arready, rvalid, rlast, rerror, awready, wready, bvalid, berror,
    input wire [127:0] rdata
);

  wire busy, finish, arvalid, rready, awvalid, wvalid, wlast, bready;
  wire [3:0] error;
  wire [31:0] araddr, awaddr;
  wire [7:0] arlen, awlen;
  wire [127:0] wdata;

  dn_core #(.PROGRAM_BEATS(16), .NTS(NTS), .MAX_BURST(MAX_BURST)) dut (
      .clk_i(clk), .rst_ni(rst_n),
      .start_i(start), .reset_state_i(reset_state), .signed_input_i(signed_input),
      .abort_i(abort), .program_written_i(program_written),
      .program_i(image), .input_i(sample), .output_i(result), .output_size_i(result_size),
      .scratch_i(scratch), .scratch_size_i(scratch_size),
      .timeout_i(timeout), .config_i(configuration),
      .busy_o(busy), .finish_o(finish), .error_o(error), .resident_o(), .pc_o(), .events_o(),
      .arvalid_o(arvalid), .arready_i(arready), .araddr_o(araddr), .arlen_o(arlen),
      .rvalid_i(rvalid), .rready_o(rready), .rdata_i(rdata), .rlast_i(rlast), .rerror_i(rerror),
      .awvalid_o(awvalid), .awready_i(awready), .awaddr_o(awaddr), .awlen_o(awlen),
      .wvalid_o(wvalid), .wready_i(wready), .wdata_o(wdata), .wlast_o(wlast),
      .bvalid_i(bvalid), .bready_o(bready), .berror_i(berror)
  );

  fv_channel #(40, 1) ar (clk, rst_n, arvalid, arready, {arlen, araddr});
  fv_channel #(2, 0) r (clk, rst_n, rvalid, rready, {rlast, rerror});
  fv_channel #(40, 1) aw (clk, rst_n, awvalid, awready, {awlen, awaddr});
  fv_channel #(129, 1) w (clk, rst_n, wvalid, wready, {wlast, wdata});
  fv_channel #(1, 0) b (clk, rst_n, bvalid, bready, berror);

  (* hierconn *) wire \dut.running , \dut.store_read , \dut.u_reader.counted_last ;
  (* hierconn *) wire [1:0] \dut.u_run_control.state_q ;
  (* hierconn *) wire [127:0] \dut.store_data ;

  // What the ports have shown since reset. Bursts are numbered modulo 32, and the solver picks one
  // number, which stands for all.

  (* anyconst *) wire [4:0] chosen;
  reg started = 0;
  reg [4:0] asked, arrived, addressed, sent, answered;
  reg [7:0] beat, read_beat, chosen_read_len;
  reg ever_ready, breached;

  wire [4:0] reads_open = asked - arrived;
  wire read_due = reads_open != 0;
  wire answer_due = answered != addressed && answered != sent;
  wire beat_read = rvalid && rready && read_due;
  wire last_due = arrived == chosen ? read_beat == chosen_read_len : \dut.u_reader.counted_last ;
  wire read_ends = beat_read && (rlast || last_due);
  wire breach = rvalid && !read_due || beat_read && rlast != last_due || bvalid && !answer_due;
  // A run that is waiting for an earlier one's bursts has not yet used the bus.
  wire under_way = \dut.u_run_control.state_q >= 2;

  always @(posedge clk) begin
    started    <= 1;
    asked      <= asked + (arvalid && arready);
    arrived    <= arrived + read_ends;
    addressed  <= addressed + (awvalid && awready);
    sent       <= sent + (wvalid && wready && wlast);
    answered   <= answered + (bvalid && bready && answer_due);
    ever_ready <= ever_ready || awready || wready;
    breached   <= under_way ? breached || breach : breached && !start;
    if (arvalid && asked == chosen) chosen_read_len <= arlen;
    if (beat_read) read_beat <= read_ends ? 0 : read_beat + 1;
    if (wvalid && wready) beat <= wlast ? 0 : beat + 1;
    if (!rst_n) {asked, arrived, addressed, sent, answered, beat, read_beat, ever_ready, breached} <= 0;
  end

  wire [4:0] offered = addressed + awvalid;
  wire [4:0] writes_open = offered - answered;
  wire [4:0] data_owed = offered - sent;
  wire bus_quiet = !arvalid && reads_open == 0 && writes_open == 0 && !wvalid;

  // AW is offered no later than its data.
  reg [7:0] last_chosen_len;
  wire [7:0] chosen_len = awvalid && addressed == chosen ? awlen : last_chosen_len;

  // `allowed` is the buffers as they were in the clock before the address on AW was offered.
  wire [111:0] buffers = {result, result_size, scratch, scratch_size};
  reg [111:0] last_buffers, allowed;
  reg [127:0] last_store_data;
  reg was_reading, data_was_owed;

  always @(posedge clk) begin
    last_chosen_len <= chosen_len;
    last_buffers    <= buffers;
    last_store_data <= \dut.store_data ;
    was_reading     <= \dut.store_read ;
    data_was_owed   <= rst_n && data_owed != 0 && !wvalid;
    if (!awvalid || awready) allowed <= buffers;
  end

  function automatic in_block(input [31:0] address, input [7:0] len);
    in_block = address[3:0] == 0 && address[11:4] % MAX_BURST + len < MAX_BURST;
  endfunction

  function automatic in_buffer(input [55:0] base_and_size);
    reg [27:0] offset;
    begin
      offset = awaddr[31:4] - base_and_size[55:28];
      in_buffer = {1'b0, offset} + awlen < base_and_size[27:0];
    end
  endfunction

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      // Proved of dn_regs in fv_regs.sv, and of the outbound buffer in fv_outbound.sv.
      assume (!busy || buffers == last_buffers);
      assume (was_reading || \dut.store_data == last_store_data);

      read_within_max_burst : assert (!arvalid || in_block(araddr, arlen));
      write_within_max_burst : assert (!awvalid || in_block(awaddr, awlen));
      write_within_a_buffer : assert (!awvalid || in_buffer(allowed[111:56]) || in_buffer(allowed[55:0]));
      wlast_matches_awlen : assert (!(wvalid && sent == chosen) || wlast == (beat == chosen_len));
      address_does_not_wait_for_wready : assert (!wvalid || data_owed != 0);
      data_does_not_wait_for_awready : assert (!data_was_owed || wvalid);
      responses_are_taken : assert (!bvalid || bready);
      open_bursts_are_limited : assert (reads_open + arvalid <= 8 && writes_open <= 16);
      quiet_between_runs : assert (busy || error == `DN_ERROR_TIMEOUT || bus_quiet);
      a_breach_is_an_error : assert (!breached || error != `DN_ERROR_NONE);
      no_false_alarm : assert (breached || error != `DN_ERROR_PROTOCOL_ERROR);
      strays_are_dropped : assert (read_due || rready);

      valid_before_any_ready : cover (awvalid && wvalid && !ever_ready);
      written_and_answered : cover (bvalid && answer_due && answered == chosen && chosen_len == (MAX_BURST > 1));
      several_reads_in_flight : cover (reads_open == 3);
      cut_at_a_page : cover (awvalid && awaddr[11:4] == 255 && \dut.u_writer.u_bursts.active_q );
      wrong_rlast : cover (!breached && under_way && beat_read && arrived == chosen && rlast != last_due);
      store_refused : cover (error == `DN_ERROR_OUT_OF_BOUNDS);
      draining_after_a_time_out : cover (!busy && wvalid);
    end
  end

  // Invariants, which make the above inductive.

  (* hierconn *) wire [3:0] \dut.u_reader.u_in_flight.head_q , \dut.u_reader.u_in_flight.tail_q ;
  (* hierconn *) wire [4:0] \dut.u_writer.u_unanswered.head_q , \dut.u_writer.u_unanswered.tail_q ;
  (* hierconn *) wire [2:0] \dut.u_writer.u_unsent.head_q , \dut.u_writer.u_unsent.tail_q ;
  (* hierconn *) wire [19:0] \dut.u_writer.u_unsent.entries[0] , \dut.u_writer.u_unsent.entries[1] ,
                             \dut.u_writer.u_unsent.entries[2] , \dut.u_writer.u_unsent.entries[3] ;
  (* hierconn *) wire [26:0] \dut.u_reader.u_in_flight.entries[0] , \dut.u_reader.u_in_flight.entries[1] ,
                             \dut.u_reader.u_in_flight.entries[2] , \dut.u_reader.u_in_flight.entries[3] ,
                             \dut.u_reader.u_in_flight.entries[4] , \dut.u_reader.u_in_flight.entries[5] ,
                             \dut.u_reader.u_in_flight.entries[6] , \dut.u_reader.u_in_flight.entries[7] ;
  (* hierconn *) wire [3:0] \dut.u_reader.addressed ;
  (* hierconn *) wire [4:0] \dut.u_writer.addressed , \dut.u_writer.sent ;
  (* hierconn *) wire [7:0] \dut.u_writer.beat_q , \dut.u_reader.beat_q ;
  (* hierconn *) wire \dut.u_writer.u_bursts.active_q ;
  (* hierconn *) wire [27:0] \dut.u_writer.u_bursts.row_q , \dut.u_writer.u_bursts.next_q ;
  (* hierconn *) wire [29:0] \dut.u_writer.u_bursts.spare_q ;
  (* hierconn *) wire [15:0] \dut.u_writer.u_bursts.beats_q , \dut.u_writer.u_bursts.beats_left_q ;

  wire [7:0][26:0] in_flight = {
      \dut.u_reader.u_in_flight.entries[7] , \dut.u_reader.u_in_flight.entries[6] ,
      \dut.u_reader.u_in_flight.entries[5] , \dut.u_reader.u_in_flight.entries[4] ,
      \dut.u_reader.u_in_flight.entries[3] , \dut.u_reader.u_in_flight.entries[2] ,
      \dut.u_reader.u_in_flight.entries[1] , \dut.u_reader.u_in_flight.entries[0] };
  wire [26:0] chosen_read = in_flight[chosen[2:0]];
  wire [4:0] reads_before_chosen = chosen - arrived;
  wire [4:0] launched = asked + arvalid;
  wire [4:0] writes_addressed = addressed - answered, writes_sent = sent - answered;
  wire [4:0] fetched = sent + (wvalid && wlast);
  wire [4:0] unfetched = offered - fetched;
  wire [4:0] before_chosen = chosen - fetched;
  wire [3:0][19:0] unsent = {\dut.u_writer.u_unsent.entries[3] , \dut.u_writer.u_unsent.entries[2] ,
                             \dut.u_writer.u_unsent.entries[1] , \dut.u_writer.u_unsent.entries[0] };
  wire [19:0] chosen_entry = unsent[chosen[1:0]];
  wire [8:0] next_beat = wvalid && wlast ? 0 : beat + wvalid;

  // The writer keeps addresses, and not offsets. These are the offsets that they stand for.
  (* hierconn *) wire \dut.store_start , \dut.to_output , \dut.u_writer.launch , \dut.u_writer.u_bursts.row_ends ;
  (* hierconn *) wire [27:0] \dut.u_writer.offset_i ;
  (* hierconn *) wire [23:0] \dut.u_writer.stride_i , \dut.u_writer.u_bursts.stride_q ;
  (* hierconn *) wire [15:0] \dut.u_writer.beats_i ;
  (* hierconn *) wire [7:0] \dut.u_writer.u_bursts.to_boundary ;
  wire [29:0] first = \dut.u_writer.offset_i , stride = \dut.u_writer.u_bursts.stride_q ;
  reg storing_output;
  reg [29:0] row_start, row_end, offset;
  always @(posedge clk) begin
    if (\dut.store_start ) begin
      {storing_output, row_start, offset} <= {\dut.to_output , first, first};
      row_end <= first + \dut.u_writer.beats_i ;
    end else if (\dut.u_writer.launch && \dut.u_writer.u_bursts.row_ends ) begin
      {row_start, offset, row_end} <= {row_start + stride, row_start + stride, row_end + stride};
    end else if (\dut.u_writer.launch ) offset <= offset + \dut.u_writer.u_bursts.to_boundary + 1;
  end
  wire [27:0] base = storing_output ? result : scratch, size = storing_output ? result_size : scratch_size;
  wire [15:0] row_beats = \dut.u_writer.u_bursts.beats_q , beats_left = \dut.u_writer.u_bursts.beats_left_q ;

  always @* begin
    if (started) begin
      invariant_reads : assert (\dut.u_reader.u_in_flight.head_q == arrived[3:0] &&
          \dut.u_reader.u_in_flight.tail_q == launched[3:0] && \dut.u_reader.addressed == reads_open &&
          \dut.u_reader.beat_q == read_beat);
      invariant_read_len : assert (reads_before_chosen >= reads_open + arvalid ||
          chosen_read[7:0] == (reads_before_chosen == reads_open ? arlen : chosen_read_len));
      invariant_due : assert (\dut.u_writer.addressed == writes_addressed && \dut.u_writer.sent == writes_sent);
      invariant_waiting : assert (!(breached && (\dut.u_run_control.state_q == 1 || \dut.running )));
      invariant_unanswered : assert (\dut.u_writer.u_unanswered.head_q == answered &&
          \dut.u_writer.u_unanswered.tail_q == offered && writes_open >= awvalid);
      invariant_unsent : assert (\dut.u_writer.u_unsent.head_q == fetched[2:0] &&
          \dut.u_writer.u_unsent.tail_q == offered[2:0] && unfetched <= 4 && data_owed <= writes_open);
      invariant_beat : assert (\dut.u_writer.beat_q == next_beat[7:0] && (unfetched != 0 || next_beat == 0));
      invariant_len : assert (before_chosen >= unfetched || (chosen_entry[7:0] == chosen_len &&
          (before_chosen != 0 || next_beat <= chosen_len)));
      if (\dut.running && \dut.u_writer.u_bursts.active_q ) begin
        invariant_row : assert (row_end < 30'h1200_0000 && row_start <= offset && offset <= row_end &&
            row_end == row_start + row_beats && row_end == offset + beats_left);
        invariant_spare : assert (\dut.u_writer.u_bursts.spare_q == {2'd0, size} + ~row_end);
        invariant_addresses : assert (\dut.u_writer.u_bursts.row_q == base + row_start[27:0] &&
            \dut.u_writer.u_bursts.next_q == base + offset[27:0]);
      end
    end
  end

`ifdef DN_PLANTED_BUG
  // Any trace will do to show a bug, and the solver finds one far sooner among small numbers.
  always @* assume ((result | scratch | result_size | scratch_size | first) < 4 &&
                    (\dut.u_writer.stride_i | \dut.u_writer.beats_i ) < 4);
`endif
endmodule
