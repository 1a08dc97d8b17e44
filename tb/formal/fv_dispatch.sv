// The dispatcher's promise, in dn_core with its reader, its writer and its engine, for any program,
// any memory, and any start, abort, time-out or reset.
//
// No instruction starts before its waits are met. What is unfinished is counted in the units' own
// queues and pipelines, and not by the dispatcher's tallies.
//
// None waits for ever. `work` is a number made of all that the units have left to do. While an
// instruction waits it never grows, and it falls in every clock but those in which the bus owes a
// transfer and makes none. It cannot fall for ever, so only a bus that never answers can hold the
// instruction up. The watchdog plays no part.
`default_nettype none
`include "dn_isa.vh"

module fv_dispatch #(
    parameter ONE_PORT = 0
) (
    input wire         clk, rst_n, start, reset_state, signed_input, abort, program_written,
    input wire [ 27:0] image, sample, result, result_size, scratch, scratch_size,
    input wire [ 31:0] timeout,
    input wire         arready, rvalid, rlast, rerror, awready, wready, bvalid, berror,
    input wire [127:0] rdata
);

  wire arvalid, rready, awvalid, wvalid, wlast;

  // The memories are tiny, so that the outbound buffer is soon cleared and the covers are near.
  dn_core #(.W_ROWS(4), .FMAP_BYTES(512), .OUT_BYTES(128), .PARAM_ROWS(4), .ONE_PORT(ONE_PORT)) dut (
      .clk_i(clk), .rst_ni(rst_n),
      .start_i(start), .reset_state_i(reset_state), .signed_input_i(signed_input),
      .abort_i(abort), .program_written_i(program_written),
      .program_i(image), .input_i(sample), .output_i(result), .output_size_i(result_size),
      .scratch_i(scratch), .scratch_size_i(scratch_size), .timeout_i(timeout), .config_i(46'd0),
      .busy_o(), .finish_o(), .error_o(), .resident_o(), .pc_o(), .events_o(),
      .arvalid_o(arvalid), .arready_i(arready), .araddr_o(), .arlen_o(),
      .rvalid_i(rvalid), .rready_o(rready), .rdata_i(rdata), .rlast_i(rlast), .rerror_i(rerror),
      .awvalid_o(awvalid), .awready_i(awready), .awaddr_o(), .awlen_o(),
      .wvalid_o(wvalid), .wready_i(wready), .wdata_o(), .wlast_o(wlast),
      .bvalid_i(bvalid), .bready_o(), .berror_i(berror)
  );

  (* hierconn *) wire \dut.run_begins , \dut.running , \dut.fetch , \dut.reader_ready ;
  (* hierconn *) wire \dut.offered , \dut.taken , \dut.illegal ;
  (* hierconn *) wire \dut.load_start , \dut.store_start , \dut.job_start , \dut.run_ends ;
  (* hierconn *) wire [`DN_BITS_JOB] \dut.instruction ;
  wire running = \dut.running , offered = \dut.offered , taken = \dut.taken ;
  wire [`DN_BITS_JOB] instruction = \dut.instruction ;

  fv_offer #(0) offer (clk, rst_n, \dut.run_begins , running, \dut.fetch , \dut.fetch && \dut.reader_ready ,
                       offered, taken, instruction);

  // The reader. A burst in flight is {program, 9 bits of kind and place, first, last, length}. fv_master.sv
  // proves that `addressed`, here and in the writer, and `sent` are what the ports have shown.

  (* hierconn *) wire \dut.u_reader.u_bursts.active_q ;
  (* hierconn *) wire [13:0] \dut.u_reader.u_bursts.rows_left_q ;
  (* hierconn *) wire [15:0] \dut.u_reader.u_bursts.beats_left_q ;
  (* hierconn *) wire [9:0] \dut.u_reader.tag_q ;
  (* hierconn *) wire [7:0] \dut.u_reader.burst_len , \dut.u_reader.beat_q ;
  (* hierconn *) wire [3:0] \dut.u_reader.u_in_flight.head_q , \dut.u_reader.u_in_flight.tail_q ,
                            \dut.u_reader.addressed ;
  (* hierconn *) wire [19:0]
      \dut.u_reader.u_in_flight.entries[0] , \dut.u_reader.u_in_flight.entries[1] ,
      \dut.u_reader.u_in_flight.entries[2] , \dut.u_reader.u_in_flight.entries[3] ,
      \dut.u_reader.u_in_flight.entries[4] , \dut.u_reader.u_in_flight.entries[5] ,
      \dut.u_reader.u_in_flight.entries[6] , \dut.u_reader.u_in_flight.entries[7] ;
  (* hierconn *) wire [1:0] \dut.u_engine.u_tables.part ;

  wire [7:0][19:0] in_flight = {
      \dut.u_reader.u_in_flight.entries[7] , \dut.u_reader.u_in_flight.entries[6] ,
      \dut.u_reader.u_in_flight.entries[5] , \dut.u_reader.u_in_flight.entries[4] ,
      \dut.u_reader.u_in_flight.entries[3] , \dut.u_reader.u_in_flight.entries[2] ,
      \dut.u_reader.u_in_flight.entries[1] , \dut.u_reader.u_in_flight.entries[0] };
  wire [3:0] reads = \dut.u_reader.u_in_flight.tail_q - \dut.u_reader.u_in_flight.head_q ;
  wire asking = \dut.u_reader.u_bursts.active_q ;
  wire asking_a_load = asking && !\dut.u_reader.tag_q [9];

  wire [7:0] load_bursts, last_load_bursts, load_goes_on;
  for (genvar i = 0; i < 8; i++) begin : g_read
    wire [2:0] place = i - \dut.u_reader.u_in_flight.head_q ;
    assign load_bursts[i] = place < reads && !in_flight[i][19];
    assign last_load_bursts[i] = load_bursts[i] && in_flight[i][8];
    assign load_goes_on[i] = place + 4'd1 == reads ? asking_a_load : load_bursts[(i+1)%8];
  end

  wire [4:0] loads = ones({asking_a_load, last_load_bursts});
  wire [45:0] reader_work = {
    asking ? {1'b1, \dut.u_reader.u_bursts.rows_left_q , \dut.u_reader.u_bursts.beats_left_q } : 31'd0,
    arvalid, reads, \dut.u_reader.burst_len - \dut.u_reader.beat_q , ~\dut.u_engine.u_tables.part
  };

  // The writer. A burst that awaits its answer is one bit: whether it is its store's last.

  (* hierconn *) wire \dut.u_writer.u_bursts.active_q ;
  (* hierconn *) wire [13:0] \dut.u_writer.u_bursts.rows_left_q ;
  (* hierconn *) wire [15:0] \dut.u_writer.u_bursts.beats_left_q ;
  (* hierconn *) wire [7:0] \dut.u_writer.burst_len , \dut.u_writer.beat_q ;
  (* hierconn *) wire [2:0] \dut.u_writer.u_unsent.head_q , \dut.u_writer.u_unsent.tail_q ;
  (* hierconn *) wire [4:0] \dut.u_writer.u_unanswered.head_q , \dut.u_writer.u_unanswered.tail_q ,
                            \dut.u_writer.addressed , \dut.u_writer.sent ;
  (* hierconn *) wire
      \dut.u_writer.u_unanswered.entries[0] , \dut.u_writer.u_unanswered.entries[1] ,
      \dut.u_writer.u_unanswered.entries[2] , \dut.u_writer.u_unanswered.entries[3] ,
      \dut.u_writer.u_unanswered.entries[4] , \dut.u_writer.u_unanswered.entries[5] ,
      \dut.u_writer.u_unanswered.entries[6] , \dut.u_writer.u_unanswered.entries[7] ,
      \dut.u_writer.u_unanswered.entries[8] , \dut.u_writer.u_unanswered.entries[9] ,
      \dut.u_writer.u_unanswered.entries[10] , \dut.u_writer.u_unanswered.entries[11] ,
      \dut.u_writer.u_unanswered.entries[12] , \dut.u_writer.u_unanswered.entries[13] ,
      \dut.u_writer.u_unanswered.entries[14] , \dut.u_writer.u_unanswered.entries[15] ;

  wire [15:0] unanswered = {
      \dut.u_writer.u_unanswered.entries[15] , \dut.u_writer.u_unanswered.entries[14] ,
      \dut.u_writer.u_unanswered.entries[13] , \dut.u_writer.u_unanswered.entries[12] ,
      \dut.u_writer.u_unanswered.entries[11] , \dut.u_writer.u_unanswered.entries[10] ,
      \dut.u_writer.u_unanswered.entries[9] , \dut.u_writer.u_unanswered.entries[8] ,
      \dut.u_writer.u_unanswered.entries[7] , \dut.u_writer.u_unanswered.entries[6] ,
      \dut.u_writer.u_unanswered.entries[5] , \dut.u_writer.u_unanswered.entries[4] ,
      \dut.u_writer.u_unanswered.entries[3] , \dut.u_writer.u_unanswered.entries[2] ,
      \dut.u_writer.u_unanswered.entries[1] , \dut.u_writer.u_unanswered.entries[0] };
  wire [4:0] writes = \dut.u_writer.u_unanswered.tail_q - \dut.u_writer.u_unanswered.head_q ;
  wire [2:0] unsent = \dut.u_writer.u_unsent.tail_q - \dut.u_writer.u_unsent.head_q ;
  wire [3:0] newest_write = \dut.u_writer.u_unanswered.tail_q - 1;
  wire storing = \dut.u_writer.u_bursts.active_q ;

  // How many of the newest n bursts are a store's last. The solver cannot follow a plain count of
  // the queue's bits, so these are kept up burst by burst, and invariant_ends holds them to it.
  (* hierconn *) wire \dut.u_writer.launch , \dut.u_writer.launch_last ;
  reg [16:0][4:0] ends;
  wire [15:0] ends_agree;
  always @* ends[0] = 0;
  for (genvar n = 0; n < 16; n++) begin : g_write
    wire [3:0] place = newest_write - n;
    always @(posedge clk) if (\dut.u_writer.launch ) ends[n+1] <= ends[n] + \dut.u_writer.launch_last ;
    assign ends_agree[n] = n >= writes || ends[n+1] == ends[n] + unanswered[place] && ends[n+1] <= n + 1;
  end

  wire [4:0] stores = storing + ends[writes];
  wire [48:0] writer_work = {
    storing ? {1'b1, \dut.u_writer.u_bursts.rows_left_q , \dut.u_writer.u_bursts.beats_left_q } : 31'd0,
    awvalid, unsent, \dut.u_writer.burst_len - \dut.u_writer.beat_q , wvalid, writes
  };

  // The engine. Bit n of a flag is the step in stage n + 1.

  (* hierconn *) wire \dut.u_engine.u_steps.active_q ;
  (* hierconn *) wire [3:0] \dut.u_engine.u_steps.quiet_q ;
  (* hierconn *) wire [8:0] \dut.u_engine.u_steps.last_q , \dut.u_engine.u_steps.u_to_s9.g_stages.valid_q ;
  (* hierconn *) wire [1:0] \dut.u_engine.u_steps.u_w_row.g_stages.valid_q ;
  (* hierconn *) wire [3:0] \dut.u_engine.u_steps.u_bias_row.g_stages.valid_q ;
  (* hierconn *) wire [4:0] \dut.u_engine.u_steps.u_scale_row.g_stages.valid_q ;
  (* hierconn *) wire [1:0] \dut.u_engine.u_feature_maps.scrub_q , \dut.u_engine.u_steps.part ;
  (* hierconn *) wire [`DN_BITS_BODY] \dut.u_engine.u_steps.job_q ;
  (* hierconn *) wire [13:0] \dut.u_engine.u_steps.u_stepper.u_y.next_index_q ;
  (* hierconn *) wire [9:0] \dut.u_engine.u_steps.u_stepper.u_x.next_index_q ,
                            \dut.u_engine.u_steps.u_stepper.u_group.next_index_q ;
  (* hierconn *) wire [8:0] \dut.u_engine.u_steps.u_stepper.u_depth.next_index_q ,
                            \dut.u_engine.u_steps.u_stepper.u_tap.next_index_q ,
                            \dut.u_engine.u_steps.u_stepper.u_line.next_index_q ;

  (* hierconn *) wire [5:0] \dut.u_engine.u_steps.u_stepper.first , \dut.u_engine.u_steps.u_stepper.last ;

  wire stepping = \dut.u_engine.u_steps.active_q ;
  wire [3:0] quiet = \dut.u_engine.u_steps.quiet_q ;
  wire [8:0] lasts = \dut.u_engine.u_steps.last_q , results = \dut.u_engine.u_steps.u_to_s9.g_stages.valid_q ;
  wire [8:0] steps = lasts | results | \dut.u_engine.u_steps.u_w_row.g_stages.valid_q |
      \dut.u_engine.u_steps.u_bias_row.g_stages.valid_q | \dut.u_engine.u_steps.u_scale_row.g_stages.valid_q ;
  wire [`DN_BITS_BODY] job = \dut.u_engine.u_steps.job_q ;

  wire [4:0] jobs = ones({stepping, lasts});
  wire [62:0] loops_left = {
    job[`DN_JOB_GROUPS] - \dut.u_engine.u_steps.u_stepper.u_group.next_index_q + 1'b1,
    job[`DN_JOB_LINES] - \dut.u_engine.u_steps.u_stepper.u_line.next_index_q + 1'b1,
    job[`DN_JOB_TAPS] - \dut.u_engine.u_steps.u_stepper.u_tap.next_index_q + 1'b1,
    job[`DN_JOB_DEPTHS] - \dut.u_engine.u_steps.u_stepper.u_depth.next_index_q + 1'b1,
    job[`DN_JOB_XS] - \dut.u_engine.u_steps.u_stepper.u_x.next_index_q + 1'b1,
    job[`DN_JOB_YS] - \dut.u_engine.u_steps.u_stepper.u_y.next_index_q + 1'b1,
    job[`DN_JOB_PARTS] - \dut.u_engine.u_steps.part
  };
  wire [69:0] engine_work = {
    ~\dut.u_engine.u_feature_maps.scrub_q , stepping ? {1'b1, loops_left} : 64'd0, ~quiet
  };

  function automatic [4:0] ones(input [9:0] bits);
    ones = 0;
    for (int i = 0; i < 10; i++) ones = ones + bits[i];
  endfunction

  // The promise

  wire [3:0] opcode = instruction[`DN_ANY_OPCODE];
  wire [3:0] starts = {\dut.run_ends , \dut.job_start , \dut.store_start , \dut.load_start };
  wire waits_met = opcode == `DN_OPCODE_END ? {loads, stores, jobs} == 0 :
      loads <= instruction[`DN_ANY_WAIT_LOADS] && stores <= instruction[`DN_ANY_WAIT_STORES] &&
      jobs <= instruction[`DN_ANY_WAIT_JOBS];

  wire [164:0] work = {engine_work, reader_work, writer_work};
  wire read_due = \dut.u_reader.addressed != 0;
  wire answer_due = \dut.u_writer.addressed != 0 && \dut.u_writer.sent != 0;
  wire [4:0] owed = {arvalid, read_due, awvalid, wvalid, answer_due};
  wire [4:0] given = {arready, rvalid, awready, wready, bvalid};

  reg started = 0, waited = 0, bus_was_late;
  reg [164:0] last_work;
  reg [2:0] had;
  always @(posedge clk) begin
    started      <= 1;
    waited       <= started && offered && !taken;
    bus_was_late <= owed != 0 && (owed & given) == 0;
    last_work    <= work;
    had          <= {loads != 0, stores != 0, jobs != 0};
  end

  always @* begin
    if (!started) assume (!rst_n);
    else begin
      taken_is_started : assert (starts == (taken ? 4'd1 << opcode - 1 : 4'd0));
      waits_are_met : assert (!taken || waits_met);
      if (running) begin
        no_load_ends_early : assert (loads != 0 || load_bursts == 0);
        no_store_ends_early : assert (stores != 0 || writes == 0);
        no_job_ends_early : assert (jobs != 0 || results == 0);
      end
      if (running && waited) begin
        work_never_grows : assert (work <= last_work);
        only_the_bus_stops_work : assert (work != last_work || bus_was_late);

        held_up_by_the_bus : cover (work == last_work);
        ends_after_a_load : cover (\dut.run_ends && had[2]);
        ends_after_a_store : cover (\dut.run_ends && had[1]);
        ends_after_a_job : cover (\dut.run_ends && had[0]);
      end
      runs_beside_all_three : cover (taken && loads != 0 && stores != 0 && jobs != 0);
    end
  end

  // Invariants, which make the above inductive.

  (* hierconn *) wire [3:0] \dut.u_dispatch.loads ;
  (* hierconn *) wire [4:0] \dut.u_dispatch.stores ;
  (* hierconn *) wire [2:0] \dut.u_dispatch.jobs ;
  (* hierconn *) wire \offer.was_taken ;

  // A loop's flags agree with its index, which is 0 between jobs.
  function automatic agrees(input [2:0] loop, input [13:0] index, input [13:0] last_index);
    agrees = \dut.u_engine.u_steps.u_stepper.first [loop] == (index == 0) && (stepping ?
        index <= last_index && \dut.u_engine.u_steps.u_stepper.last [loop] == (index == last_index) : index == 0);
  endfunction

  wire [5:0] loops_agree = {
    agrees(0, {\dut.u_engine.u_steps.u_stepper.u_y.next_index_q - 1'b1}, job[`DN_JOB_YS]),
    agrees(1, {\dut.u_engine.u_steps.u_stepper.u_x.next_index_q - 1'b1}, job[`DN_JOB_XS]),
    agrees(2, {\dut.u_engine.u_steps.u_stepper.u_depth.next_index_q - 1'b1}, job[`DN_JOB_DEPTHS]),
    agrees(3, {\dut.u_engine.u_steps.u_stepper.u_tap.next_index_q - 1'b1}, job[`DN_JOB_TAPS]),
    agrees(4, {\dut.u_engine.u_steps.u_stepper.u_line.next_index_q - 1'b1}, job[`DN_JOB_LINES]),
    agrees(5, {\dut.u_engine.u_steps.u_stepper.u_group.next_index_q - 1'b1}, job[`DN_JOB_GROUPS])
  };
  wire [8:0] lasts_ahead = stepping ? '1 : lasts | -lasts;

  always @* begin
    if (started) begin
      invariant_reads : assert (reads <= 8 && \dut.u_reader.addressed + arvalid + 0 == reads);
      invariant_writes : assert (writes <= 16 && \dut.u_writer.addressed + awvalid + 0 == writes);
      invariant_sent : assert (unsent <= 4 && \dut.u_writer.sent + unsent + (wvalid && wlast) + 0 == writes);
      invariant_loops : assert (&loops_agree);
      invariant_ends : assert (&ends_agree);
      invariant_quiet : assert ((steps & ~(16'hffff << quiet) >> 1) == 0);
      if (running) begin
        invariant_loads : assert (\dut.u_dispatch.loads == loads);
        invariant_stores : assert (\dut.u_dispatch.stores == stores);
        invariant_jobs : assert (\dut.u_dispatch.jobs == jobs);
        invariant_load_goes_on : assert ((load_bursts & ~last_load_bursts & ~load_goes_on) == 0);
        invariant_store_goes_on : assert (storing || writes == 0 || unanswered[newest_write]);
        invariant_job_goes_on : assert ((results & ~lasts_ahead) == 0);
        // No three jobs end in three clocks, so the tally of jobs cannot overflow.
        invariant_spacing : assert ((lasts & lasts >> 1 & {lasts, stepping}) == 0 &&
            (!(stepping && lasts[0]) || \offer.was_taken ));
      end
    end
  end

endmodule
