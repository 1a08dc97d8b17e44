// What dn_fetch and the rest of dn_core promise each other. With FETCH = 1 the promises of dn_fetch
// are asserted and the others assumed, and with 0 the reverse.
`default_nettype none
`include "dn_isa.vh"

module fv_offer #(
    parameter FETCH = 1
) (
    input wire                clk, rst_n, begins, running, request, grant, valid, take,
    input wire [`DN_BITS_JOB] instruction
);

  reg started = 0, was_reset = 0, waited = 0, was_taken = 0;
  reg [`DN_BITS_JOB] offered;

  always @(posedge clk) begin
    {started, was_reset} <= {1'b1, !rst_n};
    {waited, was_taken}  <= {rst_n && valid && !take, rst_n && take};
    offered              <= instruction;
  end

  wire in_turn = running ? !(valid && request) : !valid && !request;
  wire held = !(waited && running) || valid && instruction == offered;
  wire spaced = !(was_taken && valid && instruction[`DN_ANY_OPCODE] == `DN_OPCODE_JOB);
  wire served = (valid || !take) && (request || !grant) && !(running && (begins || was_reset));

  if (FETCH) begin : g_fetch
    always @* begin
      if (started) begin
        assume (served);
        offers_or_asks_only_in_a_run : assert (in_turn);
        held_until_taken : assert (held);
        a_job_takes_several_clocks : assert (spaced);
      end
    end
  end else begin : g_core
    always @* begin
      if (started) begin
        assume (in_turn && held && spaced);
        takes_only_what_is_offered : assert (served);
      end
    end
  end

endmodule
