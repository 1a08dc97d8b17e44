"""The one flow that every design takes, from Verilog to cells: an element, or a block of the chip.

ABC's result hangs on accidents of form, so a design that is compared with others gets several
tries, of which measure.py keeps the best. Its logic is also mapped to two-input gates, for counts
like the paper's.
"""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from digital_neuron.sim.cache import cached, digest
from dn_tb.run.hierarchy import code_of
from dn_tools.blocks import Technology
from dn_tools.synth.liberty import CLOCK_GATE, read_library
from dn_tools.yosys import copy_rtl, elaborate, run_yosys, yosys_version

TOP = "dn_netlist"
RAM = "dn_ram"
HDL = Path(__file__).with_name("hdl")

RECIPES = (
    "strash; &get -n; &nf -R 10000; &put",
    "strash; &get -n; &dch; &nf -R 10000; &put",
    "strash; &get -n; &dch; &nf; &put",
)
"""The chip is mapped by the first."""
_FEWEST_GATES = "strash; dch; amap -m -x -C 5000"
LEAST_GATED = 4
"""A clock gate takes about as much as the clock of one flip-flop, and more when it switches."""
_TWO_INPUT_GATES = "AND,NAND,OR,NOR,XOR,XNOR,ANDNOT,ORNOT"
_TO_LOGIC = (
    "opt; wreduce; peepopt; opt_clean; alumacc; opt -fast; memory; opt -fast -fine",
    "techmap; opt -fast",
)
_FOLDS = 8
"""A constant passes one adder in each round. None of ours passes this many."""


@dataclass(frozen=True)
class Circuit:
    """A combinational module to synthesise. `macros` name modules that it uses."""

    top: str
    parameters: Mapping[str, int]
    macros: Mapping[str, str] = field(default_factory=dict)
    merges: bool = True
    """Whether adders with the same inputs become one, as they do in any real flow."""


@dataclass(frozen=True)
class Mapped:
    """Netlists in Yosys's JSON: one of library cells for each try, and one of two-input gates."""

    tries: tuple[Path, ...]
    gates: Path


def synthesise(circuit: Circuit, liberty: Path, recipes: tuple[str, ...] = RECIPES) -> Mapped:
    """Cached by the content of all that the result depends on."""
    folding = ["techmap -map rtl/synth/constants.map; opt_expr"] * _FOLDS
    script = [
        f"proc; flatten -noscopeinfo; rename -top {TOP}",
        *([] if circuit.merges else folding),
        *_TO_LOGIC,
        "setattr -mod -unset keep_hierarchy; design -save logic",
    ]
    mappings = {f"{n}.json": _abc(liberty, recipe) for n, recipe in enumerate(recipes)}
    mappings["gates.json"] = f"abc -g {_TWO_INPUT_GATES} {_script(_FEWEST_GATES)}"
    for name, mapping in mappings.items():
        script += ["design -load logic", mapping, "flatten -noscopeinfo; opt_clean -purge"]
        script += [f"write_json {name}"]
    key = digest(
        repr((circuit, script, yosys_version())),
        *code_of(circuit.top, *circuit.macros.values()).values(),
        *(path.read_bytes() for path in (liberty, *sorted(HDL.iterdir()))),
    )

    def fill(folder: Path) -> None:
        copy_rtl(folder)
        shutil.copytree(HDL, folder / "rtl/synth")
        (folder / ("rtl/synth" if circuit.merges else "rtl/arith") / "dn_csa.v").unlink()
        shutil.copy(liberty, folder / "cells.lib")
        options = "".join(f" -D{name}={value}" for name, value in circuit.macros.items())
        reading = elaborate(folder, circuit.top, circuit.parameters, options=options)
        run_yosys([*reading, "read_liberty -lib cells.lib", *script], folder)
        shutil.rmtree(folder / "rtl")
        (folder / "cells.lib").unlink()

    folder = cached(f"synth-{circuit.top}-{key}", fill)
    *tries, gates = (folder / name for name in mappings)
    return Mapped(tuple(tries), gates)


def chip_target(liberty: Path, gated: bool, stand_ins: Mapping[str, Path]) -> Technology:
    """For the blocks of dn_top, each of which leaves a netlist.json. RAMs stay black boxes."""
    gating = [
        # A reset that overrides an enable has to open the gate.
        "dfflegalize -cell $_DFF_P_ x -cell $_DFFE_PP_ x -cell $_SDFFCE_PP?P_ x",
        "opt_merge; opt_clean",
        f"clockgate -pos {CLOCK_GATE} GATE:CLK:GCLK -min_net_size {LEAST_GATED}",
    ]
    script = [
        "read_liberty -lib cells.lib",
        *_TO_LOGIC,
        *(gating if gated else []),
        "rename -wire t:$_*DFF*",
        f"dfflibmap -liberty cells.lib {_unused(liberty)}",
        _abc(liberty, RECIPES[0]),
        "opt_clean -purge; write_json -compat-int netlist.json",
    ]
    return Technology("sg13g2", script, {"cells.lib": liberty, **stand_ins}, black_boxes=[RAM])


def as_verilog(netlist: Path, liberty: Path) -> Path:
    """The netlist for a simulator, with a model of each cell made from the library's functions."""
    script = [
        "read_json netlist.json",
        "read_liberty -overwrite -ignore_miss_func cells.lib",
        f"hierarchy -top {TOP}",
        "flatten -noscopeinfo; splitnets; opt_clean -purge",
        f"write_verilog -noattr {TOP}.v",
    ]

    def fill(folder: Path) -> None:
        shutil.copy(netlist, folder / "netlist.json")
        shutil.copy(liberty, folder / "cells.lib")
        run_yosys(script, folder)

    key = digest(*script, netlist.read_bytes(), liberty.read_bytes())
    return cached(f"synth-verilog-{key}", fill) / f"{TOP}.v"


def _abc(liberty: Path, recipe: str) -> str:
    return f"abc -liberty cells.lib {_unused(liberty)} {_script(recipe)}"


def _unused(liberty: Path) -> str:
    return " ".join(f"-dont_use {name}" for name in read_library(liberty).unused)


def _script(recipe: str) -> str:
    return "-script +" + recipe.replace("; ", ";").replace(" ", ",")
