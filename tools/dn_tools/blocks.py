"""Synthesise dn_top a block at a time, so that the element is mapped once and not 32 times.

A block is mapped with the blocks inside it left as black boxes, and cached under the text that it
is made from: after an edit, only the blocks that changed are mapped again.
"""

import json
import re
import shutil
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.sources import rtl
from digital_neuron.sim.verilator import job_count
from dn_tb.run.hierarchy import code_of
from dn_tools.yosys import copy_rtl, elaborate, run_yosys, yosys_version

# Any other module counts as part of the block that holds it.
BLOCKS = {
    "dn_element": "Neural elements",
    "dn_deep_element": "Neural elements",
    "dn_nt": "NT accumulators",
    "dn_array": "Adders between NTs",
    "dn_buses": "X-bus and w-bus",
    "dn_windows": "Windows of the run",
    "dn_run_fetch": "Run fetch and padding",
    "dn_requant": "Requantisers",
    "dn_output_path": "Wide results and pooling",
    "dn_tables": "Activation tables",
    "dn_feature_maps": "Feature maps",
    "dn_weights": "w bank and decoders",
    "dn_params": "Biases and scales",
    "dn_engine": "Stepper and pipeline",
    "dn_core": "Sequencer and AXI master",
    "dn_top": "Registers and counters",
}


@dataclass(frozen=True)
class Technology:
    """Yosys commands that map a flat block, and the files to put beside (or over) the RTL."""

    name: str
    script: Sequence[str]
    files: Mapping[str, Path] = field(default_factory=dict)
    black_boxes: Sequence[str] = ()
    """Modules to leave as they are instantiated."""


@dataclass(frozen=True)
class Block:
    """A module at one setting of its parameters."""

    module: str
    parameters: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, module: str, parameters: Mapping[str, int]) -> "Block":
        return cls(module, tuple(sorted(parameters.items())))

    @property
    def name(self) -> str:
        return "_".join([self.module, *(str(value) for _, value in self.parameters)])


@dataclass(frozen=True)
class Mapped:
    """What one copy of a block is made of."""

    cells: Counter[str]
    children: Counter[Block]
    netlist: Path


def map_design(top: Block, technology: Technology) -> dict[Block, Mapped]:
    """Map `top` and every block under it."""
    done: dict[Block, Mapped] = {}
    level = [top]
    with ThreadPoolExecutor(job_count()) as pool:
        while level:
            done |= zip(level, pool.map(lambda b: map_block(b, technology), level), strict=True)
            below = dict.fromkeys(child for block in level for child in done[block].children)
            level = [block for block in below if block not in done]
    return done


def copies(design: Mapping[Block, Mapped], block: Block) -> int:
    """How often `block` occurs in the whole."""
    holders = [(parent, mapped.children[block]) for parent, mapped in design.items()]
    return sum(count * copies(design, parent) for parent, count in holders if count) or 1


def map_block(block: Block, technology: Technology) -> Mapped:
    others = [module for module in (*BLOCKS, *technology.black_boxes) if module != block.module]
    sources = {path.name: text for path, text in code_of(block.module, stop_at=others).items()}
    boxes = [module for module in others if f"{module}.v" in sources]
    unused = {path.name for path in rtl().sources} - sources.keys()
    files = [path.read_bytes() for path in technology.files.values() if path.name not in unused]
    key = digest(yosys_version(), repr(block), *technology.script, *files, *sources.values())

    def fill(folder: Path) -> None:
        print(f"mapping {block.module} to {technology.name}", file=sys.stderr)
        copy_rtl(folder)
        for name, path in technology.files.items():
            shutil.copy(path, folder / name)
        script = [
            *elaborate(folder, block.module, dict(block.parameters), boxes),
            "proc; flatten -noscopeinfo",
            *technology.script,
            f"rename -top {block.name}; select {block.name}",
            "json -compat-int -o cells.json",
            "write_verilog -selected -noattr -noexpr -simple-lhs netlist.v",
        ]
        run_yosys(script, folder)
        _summarise(folder, block)
        shutil.rmtree(folder / "rtl")

    folder = cached(f"{technology.name}-{block.module}-{key}", fill)
    summary = json.loads((folder / "cells.json").read_text())
    children = Counter(Block.of(module, values) for module, values in summary["children"])
    return Mapped(Counter(summary["cells"]), children, folder / "netlist.v")


def _summarise(folder: Path, block: Block) -> None:
    """Keep only the counts of Yosys's JSON, which is large."""
    cells = json.loads((folder / "cells.json").read_text())["modules"][block.name]["cells"].values()
    summary = {
        "cells": Counter(cell["type"] for cell in cells if cell["type"] not in BLOCKS),
        "children": [
            (cell["type"], cell["parameters"]) for cell in cells if cell["type"] in BLOCKS
        ],
    }
    (folder / "cells.json").write_text(json.dumps(summary))


def whole_netlist(design: Mapping[Block, Mapped]) -> str:
    """Structural Verilog with no parameters, whose modules go by Block.name."""

    def renamed(match: re.Match[str]) -> str:
        values = re.findall(r"\.(\w+)\((?:\d+'s?d)?(\d+)\)", match[2])
        return Block.of(match[1], {name: int(value) for name, value in values}).name

    text = "\n".join(mapped.netlist.read_text() for mapped in design.values())
    instance = rf"\b({'|'.join(BLOCKS)}) #\((.*?)\n  \)"
    return re.sub(instance, renamed, text, flags=re.DOTALL).replace(" signed ", " ")
