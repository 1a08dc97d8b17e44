// The outbound buffer holds its answer until the next read, whatever is written meanwhile. That is
// what keeps WDATA still while WREADY is low.
`default_nettype none
`include "dn_geometry.vh"

module fv_outbound #(
    parameter NTS = 4
) (
    input wire                       clk, rst_n, result_valid, result_outbound, load, first, store,
    input wire [          5*NTS-1:0] read,
    input wire [                8:0] result_addr,
    input wire [  `DN_LINE(NTS)-1:0] result_mask,
    input wire [`DN_LINE(NTS)*8-1:0] result,
    input wire [                4:0] load_addr,
    input wire [                2:0] store_addr,
    input wire [              127:0] load_data,
    input wire [    5-$clog2(NTS):0] read_line
);

  wire [127:0] data;

  dn_feature_maps #(.FMAP_BYTES(512), .OUT_BYTES(128), .NTS(NTS)) dut (
      .clk_i(clk), .rst_ni(rst_n), .scrubbing_o(),
      .result_valid_i(result_valid), .result_outbound_i(result_outbound),
      .result_addr_i(result_addr), .result_mask_i(result_mask), .result_i(result),
      .load_i(load), .load_ready_o(), .load_first_i(first), .load_addr_i(load_addr),
      .load_data_i(load_data), .read_i(read), .read_line_i(read_line), .banks_o(),
      .store_i(store), .store_addr_i(store_addr), .store_data_o(data)
  );

  reg started = 0, was_reading;
  reg [127:0] last_data;
  always @(posedge clk) {started, was_reading, last_data} <= {1'b1, store, data};

  always @* begin
    if (started) begin
      holds_between_reads : assert (was_reading || data == last_data);
      a_read_changes_it : cover (data != last_data);
    end
  end

endmodule
