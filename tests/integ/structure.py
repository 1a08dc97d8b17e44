"""What Yosys makes of the top level before any mapping."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dn_tools.yosys import copy_rtl, elaborate, run_yosys

_MULTIPLIERS = {"$mul", "$macc", "$macc_v2", "$div", "$mod", "$divfloor", "$modfloor", "$pow"}
_FREE_RUNNING = {"$dff", "$sdff"}
_LATCHES = {"$dlatch", "$adlatch", "$dlatchsr", "$sr"}


@dataclass(frozen=True)
class Structure:
    """Each holds the names of modules, once for each case of it."""

    latches: list[str]
    multipliers: list[str]
    unfit_rams: list[str]
    """Copies of dn_ram that are not one memory with a write port and a clocked read port."""
    ram_bits: int
    free_running_bits: int
    """Flip-flops with no enable, which no clock gate can stop."""


def structure_of(top: str, parameters: Mapping[str, int], folder: Path) -> Structure:
    """Raises CheckError on a combinational loop, or a net with no driver or several."""
    copy_rtl(folder)
    script = [
        *elaborate(folder, top, parameters),
        "proc; opt_expr; opt_clean; check -assert",
        "opt_dff; opt_clean",
        "opt -fast *dn_ram*; memory -nomap *dn_ram*; opt_clean *dn_ram*",
        "write_json structure.json",
    ]
    run_yosys(script, folder)
    modules = json.loads((folder / "structure.json").read_text())["modules"]
    cells = {name: list(module["cells"].values()) for name, module in modules.items()}

    def holding(kinds: set[str]) -> list[str]:
        return [name for name in cells for cell in cells[name] if cell["type"] in kinds]

    def total(name: str, own: Callable[[str], int]) -> int:
        kinds = Counter(cell["type"] for cell in cells[name] if cell["type"] in cells)
        return own(name) + sum(count * total(kind, own) for kind, count in kinds.items())

    def ram_bits(name: str) -> int:
        return _memory_bits(cells[name]) if "dn_ram" in name else 0

    def free_running(name: str) -> int:
        found = (cell for cell in cells[name] if cell["type"] in _FREE_RUNNING)
        return sum(len(cell["connections"]["Q"]) for cell in found)

    unfit = [name for name in cells if "dn_ram" in name and not _memory_bits(cells[name])]
    sizes = (total(top, ram_bits), total(top, free_running))
    return Structure(holding(_LATCHES), holding(_MULTIPLIERS), unfit, *sizes)


def _memory_bits(cells: list[dict[str, Any]]) -> int:
    """0 unless the cells are a memory of the kind that any RAM macro can stand in for."""
    memories = [cell["parameters"] for cell in cells if cell["type"] == "$mem_v2"]
    if len(memories) != 1:
        return 0
    ports = [int(memories[0][name], 2) for name in ("WR_PORTS", "RD_PORTS", "RD_CLK_ENABLE")]
    return int(memories[0]["SIZE"], 2) * int(memories[0]["WIDTH"], 2) if ports == [1, 1, 1] else 0
