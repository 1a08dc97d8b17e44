"""The one flow that every design takes, from Verilog to cells.

Full adders go onto the library's own cell, and ABC maps the rest. Its result hangs on accidents
of form, so each design gets several tries, of which measure.py keeps the best. The same logic is
also mapped to two-input gates, for counts like the paper's.
"""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from digital_neuron.sim.cache import cached, digest
from dn_tb.run.hierarchy import code_of
from dn_tools.synth.liberty import FULL_ADDER
from dn_tools.synth.netlist import TOP
from dn_tools.yosys import copy_rtl, elaborate, run_yosys, yosys_version

HDL = Path(__file__).with_name("hdl")

_FOR_AREA = "dch; amap -m -x -C 5000"
_RECIPES = {
    "small": f"strash; {_FOR_AREA}",
    "smaller": f"strash; dc2; {_FOR_AREA}; strash; {_FOR_AREA}",
    "fast": "strash; dch; map",
}
_TWO_INPUT_GATES = "AND,NAND,OR,NOR,XOR,XNOR,ANDNOT,ORNOT"
_FOLDS = 8
"""A constant passes one adder in each round. None of ours passes this many."""


@dataclass(frozen=True)
class Circuit:
    """A module to synthesise. `macros` name modules that it uses."""

    top: str
    parameters: Mapping[str, int]
    macros: Mapping[str, str] = field(default_factory=dict)
    merges: bool = True
    """Whether adders with the same inputs become one, as they do in any real flow."""


@dataclass(frozen=True)
class Try:
    """ABC's recipes for the logic before the last full adders and after them."""

    front: str
    back: str
    inverted: bool = False
    """Whether the adder tree works on inverted signals."""


TRIES = (
    Try("small", "small"),
    Try("small", "small", inverted=True),
    Try("smaller", "smaller"),
    Try("smaller", "smaller", inverted=True),
    Try("smaller", "fast"),
)


@dataclass(frozen=True)
class Mapped:
    """Netlists in Yosys's JSON: one of library cells for each try, and one of two-input gates."""

    tries: tuple[Path, ...]
    gates: Path


def synthesise(circuit: Circuit, liberty: Path, tries: tuple[Try, ...] = TRIES) -> Mapped:
    """Cached by the content of all that the result depends on."""
    script = [*_to_logic(circuit), *_to_cells(tries)]
    key = digest(
        repr((circuit, script, _RECIPES, yosys_version())),
        *code_of(circuit.top, *circuit.macros.values()).values(),
        *(path.read_bytes() for path in (liberty, *sorted(HDL.iterdir()))),
    )

    def fill(folder: Path) -> None:
        copy_rtl(folder)
        (folder / "rtl/arith/dn_csa.v").unlink()
        shutil.copytree(HDL, folder / "rtl/synth")
        shutil.copy(liberty, folder / "cells.lib")
        for name, recipe in _RECIPES.items():
            (folder / f"{name}.abc").write_text(recipe + "\n")
        options = "".join(f" -D{name}={value}" for name, value in circuit.macros.items())
        reading = elaborate(folder, circuit.top, circuit.parameters, options=f"-icells{options}")
        run_yosys(["read_liberty -lib cells.lib", *reading, *script], folder)
        shutil.rmtree(folder / "rtl")

    folder = cached(f"synth-{circuit.top}-{key}", fill)
    return Mapped(tuple(folder / f"{i}.json" for i in range(len(tries))), folder / "gates.json")


def as_verilog(netlist: Path, liberty: Path) -> Path:
    """The netlist for a simulator, with a model of each cell made from the library's functions."""
    script = [
        "read_json netlist.json",
        "read_liberty -overwrite -ignore_miss_func cells.lib",
        f"hierarchy -top {TOP}",
        "splitnets; opt_clean -purge",
        f"write_verilog -noattr {TOP}.v",
    ]

    def fill(folder: Path) -> None:
        shutil.copy(netlist, folder / "netlist.json")
        shutil.copy(liberty, folder / "cells.lib")
        run_yosys(script, folder)

    key = digest(*script, netlist.read_bytes(), liberty.read_bytes())
    return cached(f"synth-verilog-{key}", fill) / f"{TOP}.v"


def _to_logic(circuit: Circuit) -> list[str]:
    """Down to full adders and single-bit gates."""
    return [
        f"proc; flatten; rename -top {TOP}; delete t:$scopeinfo",
        "opt_expr; opt_clean; wreduce; opt_clean; alumacc; maccmap",
        "techmap -map rtl/synth/adders.map; techmap; opt_expr; opt_clean -purge",
        *["techmap -map rtl/synth/gates.map -map +/techmap.v; opt_expr"] * _FOLDS,
        *(["opt_merge -share_all"] if circuit.merges else []),
        "opt_clean -purge; rename -hide; design -save logic",
    ]


def _to_cells(tries: tuple[Try, ...]) -> list[str]:
    script = []
    for number, attempt in enumerate(tries):
        script += ["design -load logic"]
        if attempt.inverted:
            script += [
                "techmap -map rtl/synth/inverted.map; techmap",
                f"chtype -map inverted_adder {FULL_ADDER}; opt_clean; opt_expr; opt_clean",
            ]
        script += [
            f"abc -liberty cells.lib -script {attempt.front}.abc t:{FULL_ADDER} %ci*",
            f"abc -liberty cells.lib -script {attempt.back}.abc",
            f"opt_clean -purge; write_json {number}.json",
        ]
    return [
        *script,
        "design -load logic; techmap -D EVERY -map rtl/synth/gates.map -map +/techmap.v",
        f"abc -g {_TWO_INPUT_GATES} -script small.abc; opt_clean -purge; write_json gates.json",
    ]
