"""Time every register of the whole design on 180 nm cells, to find which stage sets the clock."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tools.fpga.blocks import Block, Target, map_design, whole_netlist
from dn_tools.yosys import run_tool

_HDL = Path(__file__).with_name("hdl")
_FASTEST = "+strash;&get,-n;&dch;&nf;&put;topo;buffer,-p;topo;upsize;dnsize"
_PERIOD_NS = 100
_PATH = re.compile(r"^(\S+) \(\w+\)\s+(\S+) \(\w+\)\s+(-?[\d.]+)$", re.MULTILINE)
_SCRIPT = """
read_liberty {{{liberty}}}
read_verilog netlist.v
link_design {top}
create_clock -period {period} [get_ports clk_i]
set_input_delay 0 -clock clk_i [delete_from_list [all_inputs] [get_ports clk_i]]
set_output_delay 0 -clock clk_i [all_outputs]
report_checks -format summary -group_count 1000000
"""


@dataclass(frozen=True)
class Stage:
    """The longest path into a register, with the flip-flop's own delay and set-up time."""

    start: str
    end: str
    nanoseconds: float


def cells_target(liberty: Path) -> Target:
    script = [
        "synth -noabc -run coarse:check",
        "splitnets; rename -wire t:$_*DFF*",
        "dfflibmap -liberty cells.lib",
        f"abc -liberty cells.lib -constr ports.constr -script {_FASTEST}",
        "splitnets; opt_clean -purge",
    ]
    files = {
        "cells.lib": liberty,
        "ports.constr": _HDL / "ports.constr",
        "rtl/memory/dn_ram.v": _HDL / "dn_ram.v",
    }
    return Target("osu018", script, files, ["read_liberty -lib cells.lib"])


def time_stages(top: Block, liberty: Path) -> list[Stage]:
    """One for each register, with all its copies taken together. The slowest is first."""
    design = map_design(top, cells_target(liberty))
    with tempfile.TemporaryDirectory(prefix="digital-neuron-") as scratch:
        folder = Path(scratch)
        (folder / "netlist.v").write_text(whole_netlist(design))
        script = _SCRIPT.format(liberty=liberty, top=top.name, period=_PERIOD_NS)
        (folder / "run.tcl").write_text(script)
        said = run_tool(["sta", "-no_splash", "-exit", "run.tcl"], folder, "sta.log").stdout
    # OpenSTA carries on after an error, and times what it could link.
    if complaint := re.search(r"^(Error|Warning).*", said, re.MULTILINE):
        raise CheckError(f"OpenSTA: {complaint[0]}")
    return slowest_by_register(said)


def slowest_by_register(report: str) -> list[Stage]:
    stages = [
        Stage(_register(start), _register(end), round(_PERIOD_NS - float(slack), 2))
        for start, end, slack in _PATH.findall(report)
    ]
    slowest: dict[str, Stage] = {}
    for stage in sorted(stages, key=lambda stage: -stage.nanoseconds):
        slowest.setdefault(stage.end, stage)
    return list(slowest.values())


def _register(pin: str) -> str:
    """`u_core/g_nt[2].u_nt/acc_o[7]$_DFF_P_/D` is `u_nt.acc_o`."""
    name = re.sub(r"\\|\[\d+\\?\]|\$.*|/(D|Q|CLK)$", "", pin)
    return ".".join([part for part in re.split(r"[./]", name) if not part.startswith("g_")][-2:])
