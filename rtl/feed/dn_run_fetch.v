// Fetches a run: the 160 bytes of the feature map from the start of the line that holds addr_i.
// Bytes outside the image read as pad_i, so padding takes no memory and no clocks.
//
// Counting from addr_i, bytes first_i to end_i - 1 are in the image; both are signed. The feature
// map answers on banks_i one clock after the other inputs, and run_o follows them by two.
`default_nettype none

module dn_run_fetch (
    input  wire          clk_i,
    input  wire          valid_i,
    input  wire [   7:0] addr_i,     // bank and offset in the line
    input  wire          row_inside_i,
    input  wire [  20:0] first_i,
    input  wire [  20:0] end_i,
    input  wire [   7:0] pad_i,
    input  wire [2047:0] banks_i,
    output reg  [1279:0] run_o
);
  // A bound counted from the start of the run, and held to 0 .. 255.
  function [7:0] in_run(input [20:0] bound, input [4:0] offset);
    reg [20:0] moved;
    begin
      moved  = bound + {16'd0, offset};
      in_run = moved[20] ? 8'd0 : |moved[19:8] ? 8'd255 : moved[7:0];
    end
  endfunction

  reg valid_q;
  reg [2:0] bank_q;
  reg [7:0] first_q, end_q, pad_q;

  wire [1279:0] lines;
  dn_shift_down #(
      .IN_BITS (3072),
      .OUT_BITS(1280),
      .UNIT    (256),
      .STAGES  (3)
  ) u_order (
      .data_i  ({banks_i[1023:0], banks_i}),
      .amount_i(bank_q),
      .data_o  (lines)
  );

  wire [159:0] in_image = {160{1'b1}} << first_q & ~({160{1'b1}} << end_q);

  function [1279:0] padded(input [1279:0] bytes, input [159:0] keep, input [7:0] pad);
    integer line, i;
    reg [31:0] mask;
    for (line = 0; line < 160; line = line + 32) begin
      for (i = line; i < line + 32; i = i + 4) begin
        mask = {{8{keep[i+3]}}, {8{keep[i+2]}}, {8{keep[i+1]}}, {8{keep[i]}}};
        padded[8*i+:32] = bytes[8*i+:32] & mask | {4{pad}} & ~mask;
      end
    end
  endfunction

  always @(posedge clk_i) begin
    valid_q <= valid_i;
    bank_q  <= addr_i[7:5];
    first_q <= in_run(first_i, addr_i[4:0]);
    end_q   <= row_inside_i ? in_run(end_i, addr_i[4:0]) : 8'd0;
    pad_q   <= pad_i;
    if (valid_q) run_o <= padded(lines, in_image, pad_q);
  end
endmodule

`default_nettype wire
