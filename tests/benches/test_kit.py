"""The kit as a user meets it: the worked example, changes to it, and mistakes."""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from pyuvm import ConfigDB, uvm_active_passive_enum, uvm_root

from digital_neuron import examples, export_network
from digital_neuron.artifact import dnn_file
from digital_neuron.sim.sources import rtl
from dn_tb import kit, regress, sim
from dn_tb.element.agent import ElementAgent
from dn_tools.checkout import ROOT

EXAMPLE = ROOT / "examples" / "two_accelerators"
# Only the watched accelerator has 5-bit weights.
BUG_IN_THE_WATCHED = "assign sum_o = WEIGHT_BITS == 5 && sum != 0 ? sum + 64 : sum;"


@pytest.fixture
def example(tmp_path):
    """Edits a copy of the example: give a file's name, then pairs of old and new text."""
    folder = shutil.copytree(EXAMPLE, tmp_path / "my bench")

    def edit(name="my_tests.py", *changes):
        text = (folder / name).read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (folder / name).write_text(text)
        return folder / name

    return edit


@pytest.fixture
def simulate(example, tmp_path, capsys):
    def run(simulator="icarus"):
        status = sim.main([f"--module={example()}", f"--sim={simulator}", f"--out={tmp_path}"])
        said = capsys.readouterr()
        return status, said.out + said.err

    return run


def test_the_example_imports_only_public_names():
    used = set()
    for node in (n for p in EXAMPLE.glob("*.py") for n in ast.walk(ast.parse(p.read_text()))):
        match node:
            case ast.Import():
                used |= {alias.name for alias in node.names}
            case ast.ImportFrom():
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            case ast.Attribute(value=ast.Name("kit")):
                used.add(f"dn_tb.kit.{node.attr}")
    ours = {name for name in used if name.startswith(("dn_", "digital_neuron"))}
    assert {"dn_tb.kit"} < ours <= {"dn_tb.kit", *(f"dn_tb.kit.{name}" for name in kit.__all__)}


def test_every_public_name_is_listed_and_described():
    pages = [*ROOT.glob("docs/guide/*.md"), *ROOT.glob("docs/reference/*.md")]
    listed = (ROOT / "docs/public-interface.md").read_text()
    for text in (listed, "".join(page.read_text() for page in pages)):
        assert [name for name in kit.__all__ if not re.search(rf"[`.@]{name}\b", text)] == []


def test_a_bug_in_the_watched_accelerator_is_found_and_replayed(icarus, plant, simulate, tmp_path):
    plant(BUG_IN_THE_WATCHED)
    status, said = simulate()
    failure = re.search(r"wrong result.*\n +(output|scratch) 0x.*\n +STORE(.*\n)+ +in u_dsp", said)
    assert status == 1 and failure
    command = shlex.split(re.search(r"replay: (.*)", said)[1])
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert again.returncode == 1 and failure[0] in again.stdout
    assert (tmp_path / re.findall(r"waveform: (.*)", again.stdout)[-1]).stat().st_size


def test_with_no_instance_it_watches_the_prefixes_and_says_so(icarus, example, simulate):
    ports = 'register_prefix="DSP_CTRL_", memory_prefix="dsp_ddr", interrupt="dsp_irq"'
    example("my_tests.py", 'instance="u_dsp"', ports)
    status, said = simulate()
    assert status == 0, said
    assert "dsp: checked only the bus, not the writes on chip: the configuration names no" in said
    assert "dsp: runs that ended: 4 NONE, 1 ABORTED, 1 BAD_HEADER" in said


@pytest.mark.parametrize(("flipped", "words"), [("0", "PASSED"), ("100", "changed on its way")])
def test_a_top_level_with_more_to_it(icarus, example, simulate, flipped, words):
    """A header, a file of data, a finer timescale, a base, a generate loop, and a wiring fault."""
    top = example(
        "two_accelerators.v",
        *("`default_nettype", '`timescale 1ns / 1ps\n`include "flips.vh"\n`default_nettype'),
        *("  reg [1:0]", "reg [127:0] flips[0:0];\ninitial $readmemh(`FLIPS, flips);\nreg [1:0]"),
        *("(npu_ddr_rdata)", "(npu_ddr_rdata ^ flips[0])"),
        *("  );\n\n  dn_top", "  );\ngenvar i; for (i = 0; i < 1; i = i + 1) begin : g_dsp dn_top"),
        *("(npu_ctrl_awaddr)", "(npu_ctrl_awaddr - 8'd64)"),
        *("(npu_ctrl_araddr)", "(npu_ctrl_araddr - 8'd64)"),
        *("endmodule", "end endmodule"),
    )
    top.with_name("flips.vh").write_text('`define FLIPS "flips.hex"\n')
    top.with_name("flips.hex").write_text(flipped)
    example("my_tests.py", '"u_dsp"', '"g_dsp[0].u_dsp"', '.v"]', '.v"], data=["flips.hex"]')
    example("my_tests.py", "register_prefix", "register_base=64, register_prefix")
    assert words in simulate()[1]


def test_a_workload_from_a_file_has_the_exported_image(tmp_path):
    parameters, path = {"NTS": 1}, tmp_path / "net.dnn"
    dnn_file.save(examples.compile_lenet(8), path)
    export_network(path, parameters=parameters)
    hardware = kit.AcceleratorConfig(parameters=parameters).hardware
    assert kit.read_workload(path, hardware).program.image == (tmp_path / "net.bin").read_bytes()


def test_a_regression_takes_the_module(icarus, example, tmp_path):
    options = [f"--module={example()}", "--sim=icarus", "--seeds=2", f"--out={tmp_path}"]
    assert regress.main(options) == 0
    assert json.loads((tmp_path / "regress.json").read_text())["tests"] == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SMALL = {", "SMALL = = {", r"my_tests.py, line \d+: invalid syntax"),
        ("import cocotb", "import cocobt", r"line \d+: ModuleNotFoundError: .*cocobt"),
        ('"SLOTS"', '"SLOT"', r"line \d+: dn_top has no parameter SLOT: it has .*SLOTS"),
        ('"NTS": 1', '"NTS": 3', "nts must be a power of two"),
        ('name = "side_by_side"', "", "has no test"),
        ('"side_by_side"', '"../side"', "use letters"),
        ("    top = ", "    tip = ", "SideBySide needs `top ="),
        ('{"npu": NPU, "dsp": DSP}', "[NPU, DSP]", "needs `accelerators ="),
        ("def stimulus", "def stimuli", "needs `async def stimulus"),
        ("accelerators.v", "accelerator.v", "two_accelerator.v: does not exist"),
        ('Level("two_', 'Level("', "no module 'accelerators': they have two_accelerators"),
        ('"u_npu"', '"u_nup"', "two_accelerators has no 'u_nup': try u_npu"),
        ('"npu_ctrl"', '"ctrl"', "no bus with the prefix 'ctrl': try .*npu_ctrl"),
        ('"WEIGHT_BITS": 5', '"WEIGHT_BITS": 8', "u_dsp has WEIGHT_BITS=5, but .* WEIGHT_BITS=8"),
        ('self.envs["npu"]', 'self.envs["dsp"]', "dsp.host is passive"),
    ],
)
def test_a_mistake_in_the_tests_is_named(icarus, example, simulate, old, new, words):
    example("my_tests.py", old, new)
    status, said = simulate()
    assert status == 2 and re.search(words, said), said


def test_a_reset_of_the_wrong_sense_is_named(icarus, example, simulate):
    example("my_tests.py", *("reset_active_low=False", "reset_active_low=True") * 2)
    example("my_tests.py", "self.firmware = ", "pass  # ")
    status, said = simulate()
    assert status == 2 and "u_npu.rst_ni did not follow sys_rst" in said, said


@pytest.mark.parametrize("simulator", ["verilator", "icarus"])
def test_a_mistake_in_the_verilog_is_named(icarus, example, simulate, simulator):
    example("two_accelerators.v", "reg [1:0]", "reg [1:0")
    status, said = simulate(simulator)
    assert status == 2 and re.search(r"two_accelerators.v:\d+", said), said


def test_a_folder_of_the_users_is_not_emptied(simulate, tmp_path):
    mine = tmp_path / "sim" / "two_accelerators" / "Makefile"
    mine.parent.mkdir(parents=True)
    mine.touch()
    status, said = simulate()
    assert (status, mine.exists()) == (2, True) and "choose another --out" in said


@pytest.mark.parametrize("is_active", list(uvm_active_passive_enum))
def test_a_blocks_agent_honours_is_active(is_active):
    uvm_root.clear_singletons()
    ConfigDB().set(None, "*", "is_active", is_active)
    agent = ElementAgent("agent", None)
    agent.build_phase()
    agent.connect_phase()
    parts = {child.get_name() for child in agent.get_children()}
    assert parts == ({"sequencer", "driver", "monitor"} if is_active else {"monitor"})


def test_a_missing_module_is_named(tmp_path, capsys):
    assert sim.main([f"--module={tmp_path / 'none.py'}", f"--out={tmp_path}"]) == 2
    assert "none.py: does not exist" in capsys.readouterr().err


_OWN_BENCH = """
import cocotb, numpy, pyuvm
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer
from firmware import Firmware
from my_tests import DSP
from dn_tb import kit

@pyuvm.test()
class Own(pyuvm.uvm_test):
    def build_phase(self):
        pyuvm.ConfigDB().set(self, "dsp", "config", DSP)
        self.dsp = kit.SystemEnv.create("dsp", self)

    async def run_phase(self):
        self.raise_objection()
        dut, rng = cocotb.top, numpy.random.default_rng(1)
        firmware = Firmware(dut, rng)
        dut.sys_rst.value = 1
        await Timer(3, "ns")
        Clock(dut.sys_clk, 4, "ns").start()
        await ClockCycles(dut.sys_clk, 4)
        dut.sys_rst.value = 0
        await ClockCycles(dut.sys_clk, 4)
        await firmware.load(kit.random_workload(rng, DSP.hardware, 150).program)
        await firmware.run()
        await firmware.bus.read_dword(kit.Register.CLOCKS)
        await ClockCycles(dut.sys_clk, 1)
        assert self.dsp.endings == [kit.ErrorCode.NONE]
        assert kit.Register.CLOCKS in self.dsp.runs.last.readings
        self.drop_objection()
"""


def test_the_environment_works_under_cocotbs_own_runner(icarus, example, tmp_path, monkeypatch):
    """With no context of ours, and a clock of another period."""
    folder, design = example().parent, rtl()
    (folder / "own_bench.py").write_text(_OWN_BENCH)
    monkeypatch.setattr(sys, "path", [str(folder), *map(os.path.abspath, sys.path)])
    runner, top = get_runner("icarus"), {"hdl_toplevel": "two_accelerators"}
    sources = [*design.sources, folder / "two_accelerators.v"]
    runner.build(
        sources=sources,
        includes=design.includes,
        build_dir=tmp_path,
        timescale=("1ns", "1ps"),
        **top,
    )
    assert get_results(runner.test(test_module="own_bench", **top)) == (1, 0)
