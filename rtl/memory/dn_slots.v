// One NT's slots: SLOTS words of a 32-bit sum for each element.
//
// They are the busiest memory, and most sums need far fewer than 32 bits. So four RAMs hold bits 0
// to 15, 16 to 19, 20 to 23 and 24 to 31 of every sum, and an access leaves out the top `narrow`
// of them. A read answers one clock later, and only in the bits that it has read.
`default_nettype none
`include "dn_geometry.vh"

module dn_slots #(
    parameter SLOTS = 128
) (
    input  wire                          clk_i,
    input  wire                          write_i,
    input  wire [     $clog2(SLOTS)-1:0] wslot_i,
    input  wire [                   1:0] wnarrow_i,
    input  wire [`DN_NT_ELEMENTS*32-1:0] wdata_i,
    input  wire                          read_i,
    input  wire [     $clog2(SLOTS)-1:0] rslot_i,
    input  wire [                   1:0] rnarrow_i,
    output wire [`DN_NT_ELEMENTS*32-1:0] rdata_o
);
  localparam ELEMENTS = `DN_NT_ELEMENTS;

  wire [3:0] writes = {4{write_i}} & 4'b1111 >> wnarrow_i;
  wire [3:0] reads = {4{read_i}} & 4'b1111 >> rnarrow_i;

  genvar part, e;
  generate
    for (part = 0; part < 4; part = part + 1) begin : g_part
      localparam LOW = part == 0 ? 0 : `DN_SLOT_BITS(4 - part);
      localparam BITS = `DN_SLOT_BITS(3 - part) - LOW;
      wire [ELEMENTS*BITS-1:0] wdata, rdata;

      for (e = 0; e < ELEMENTS; e = e + 1) begin : g_element
        assign wdata[e*BITS+:BITS] = wdata_i[32*e+LOW+:BITS];
        assign rdata_o[32*e+LOW+:BITS] = rdata[e*BITS+:BITS];
      end

      dn_sram #(
          .PURPOSE("slots"),
          .WIDTH  (ELEMENTS * BITS),
          .DEPTH  (SLOTS)
      ) u_sram (
          .clk_i  (clk_i),
          .write_i(writes[part]),
          .waddr_i(wslot_i),
          .wdata_i(wdata),
          .read_i (reads[part]),
          .raddr_i(rslot_i),
          .rdata_o(rdata)
      );
    end
  endgenerate
endmodule

`default_nettype wire
