"""For a Xilinx Artix-7, whose bitstream only Vivado makes: count with Yosys whether it fits."""

import json
from collections.abc import Mapping

from dn_tools.bitstream.gateware import Gateware, Outcome, synthesise

_XC7A100T = {"luts": 63_400, "flip_flops": 126_800, "block_rams": 135, "dsp_blocks": 240}
_TAKES: dict[str, Mapping[str, float]] = {
    "luts": {
        **dict.fromkeys(
            (*(f"LUT{inputs}" for inputs in range(1, 7)), "INV", "SRL16E", "SRLC32E"), 1
        ),
        **dict.fromkeys(("RAM32X1D", "RAM64X1D", "RAM128X1S"), 2),
        **dict.fromkeys(("RAM32M", "RAM64M", "RAM128X1D", "RAM256X1S"), 4),
        **dict.fromkeys(("RAM32X1S", "RAM64X1S"), 1),
    },
    "flip_flops": dict.fromkeys(("FDRE", "FDSE", "FDCE", "FDPE"), 1),
    "block_rams": {"RAMB36E1": 1, "RAMB18E1": 0.5},
    "dsp_blocks": {"DSP48E1": 1},
}
"""How much of each resource a cell takes."""


def build(gateware: Gateware) -> Outcome:
    """LiteX has written the project already."""
    counts = gateware.folder / "cells.json"
    mapping = f"synth_xilinx -family xc7 -flatten -nowidelut -top {gateware.top}"
    synthesise(gateware, [mapping, f"tee -q -o {counts.name} stat -json"], counts)
    return fit(json.loads(counts.read_text())["design"]["num_cells_by_type"], gateware)


def fit(cells: Mapping[str, int], gateware: Gateware) -> Outcome:
    """Each small LUT counts as a whole one, though Vivado can put two in one."""
    used = {
        resource: sum(share * cells.get(cell, 0) for cell, share in shares.items())
        for resource, shares in _TAKES.items()
    }
    said = {
        it: f"{used[it]:,g} of {most:,} {it.replace('_', ' ')}" for it, most in _XC7A100T.items()
    }
    over = ", ".join(said[it] for it, most in _XC7A100T.items() if used[it] > most)
    project = gateware.file(".tcl")
    summary = (
        f"By Yosys's count it takes {', '.join(said.values())}. It has not been placed or timed.\n"
        f"For the bitstream, run in {gateware.folder}: vivado -mode batch -source {project.name}"
    )
    figures = {"fmax_mhz": None, "bitstream": None, "project": str(project), **used}
    return Outcome(figures, summary, over and f"the design does not fit: it takes {over}")
