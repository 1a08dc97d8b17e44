"""What an integrator who brings RAM macros relies on."""

import re
import shutil
import subprocess
from collections import Counter

import pytest

from digital_neuron.schedule.energy.activity import Ram
from digital_neuron.sim.sources import rtl, rtl_folder
from dn_models.geometry import Hardware

HARDWARE = Hardware(5, nts=1, one_port=1)
PORTS = """(
    input clk_i, input [LANES-1:0] write_i, input [$clog2(DEPTH)-1:0] waddr_i,
    input [WIDTH-1:0] wdata_i, input read_i, input [$clog2(DEPTH)-1:0] raddr_i,
    output [WIDTH-1:0] rdata_o);"""
SHAPE = "parameter WIDTH = 8, parameter DEPTH = 256, parameter LANES = 1"

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")


def simulated(folder, text, *arguments):
    """All that Icarus says, of compiling `text` with these files and of running it."""
    (folder / "own.v").write_text(text)
    command = ["iverilog", "-Wall", f"-I{rtl_folder()}/include", *arguments, "own.v"]
    return "".join(
        subprocess.check_output(each, cwd=folder, stderr=subprocess.STDOUT, text=True)
        for each in (command, ["vvp", "-n", "a.out"])
    )


def in_place_of(module, folder, text, *arguments):
    settings = [f"-Pdn_top.{name}={value}" for name, value in HARDWARE.parameters.items()]
    others = [path for path in rtl().sources if path.stem != module]
    return simulated(folder, text, "-sdn_top", *arguments, *settings, *others).splitlines()


def test_a_dn_ram_with_only_a_width_a_depth_and_lanes_holds_every_memory(tmp_path):
    own = f'module dn_ram #({SHAPE}) {PORTS} initial $display("%0d", WIDTH * DEPTH); endmodule'
    assert sum(map(int, in_place_of("dn_ram", tmp_path, own))) == 8 * HARDWARE.memory_bytes


def test_each_ram_says_what_it_is_for_and_how_many_ports_it_needs(tmp_path):
    own = f"""module dn_sram #(parameter PURPOSE = "", parameter PORTS = 2, {SHAPE}) {PORTS}
        initial $display("%0s %0d %0d", PURPOSE, PORTS, DEPTH); endmodule"""
    found = Counter(in_place_of("dn_sram", tmp_path, own))
    one_port = (Ram.WEIGHTS, Ram.BIASES, Ram.SCALES)
    assert set(found) == {f"{it} {1 if it in one_port else 2} {it.words(HARDWARE)}" for it in Ram}


def test_a_read_that_meets_a_write_spoils_the_whole_word_and_not_the_write(tmp_path):
    bench = """module bench;
        reg clk = 0; reg [1:0] write; reg [15:0] data; wire [15:0] word;
        dn_ram #(16, 2, 2) u_ram (clk, write, 1'b1, data, 1'b1, 1'b1, word);
        task clock(input [1:0] lanes, input [15:0] value);
          begin {write, data} = {lanes, value}; #1 clk = 1; #1 clk = 0; $display("%h", word); end
        endtask
        initial begin clock(3, 'h1234); clock(1, 'h0056); clock(0, 0); end
        endmodule"""
    said = simulated(tmp_path, bench, rtl_folder() / "memory/dn_ram.v")
    assert re.findall(r"\w+", said)[1:] == ["edcb", "1256"]


def test_no_enable_is_unknown_after_a_reset(tmp_path):
    """A vendor's model of a macro would lose its contents."""
    own = f"""module dn_ram #({SHAPE}) {PORTS}
        initial #20 if (^{{read_i, write_i}} === 1'bx) $display("%m"); endmodule
        module clock;
          initial begin
            force dn_top.rst_ni = 0;
            repeat (4) begin
              #1 force dn_top.clk_i = 1; #1 force dn_top.clk_i = 0; force dn_top.rst_ni = 1;
            end
          end
        endmodule"""
    assert in_place_of("dn_ram", tmp_path, own, "-sclock", "-DSYNTHESIS") == []
