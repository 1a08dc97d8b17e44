"""dn_top on the library's cells and macros: its size, its slowest paths, and its deck."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from digital_neuron.schedule.energy.activity import Ram as Role
from digital_neuron.sim.cache import cached, digest
from dn_models.geometry import Hardware
from dn_tools.blocks import BLOCKS, Block, map_design
from dn_tools.synth.flow import chip_target
from dn_tools.synth.liberty import CLOCK_SLEW, Library, read_library
from dn_tools.synth.macros import Tiling, read_macros, tile
from dn_tools.synth.netlist import Netlist, Nets, Parameters, Ram, buffered, read_netlist
from dn_tools.synth.switching import clock_energy, gate_deck, method, packed
from dn_tools.synth.timing import Timing, analyse, ram_pins

Figures = dict[str, Any]

LOGIC = {
    "lanes": ("dn_element", "dn_deep_element"),
    "feed": ("dn_run_fetch", "dn_windows", "dn_buses"),
    "accumulators": ("dn_nt", "dn_array"),
    "results": ("dn_requant", "dn_output_path", "dn_tables"),
    "memory_ports": ("dn_feature_maps", "dn_weights", "dn_params"),
    "control": ("dn_engine", "dn_core", "dn_top"),
}
"""The modules of each block whose energy is given."""
_RAM_PORTS = ("write_i", "waddr_i", "wdata_i", "read_i", "raddr_i")


@dataclass(frozen=True)
class Chip:
    """`ports` has the bits of each of dn_top's, under "inputs" and "outputs"."""

    deck: Path
    ports: dict[str, dict[str, int]]
    figures: Figures


def map_chip(hardware: Hardware, liberty: Path, gated: bool, stand_ins: Mapping[str, Path]) -> Chip:
    """`stand_ins` replace files of the RTL. Each block is cached, and so is the whole."""
    top = Block("dn_top", tuple(sorted(hardware.parameters.items())))
    design = map_design(top, chip_target(liberty, gated, stand_ins))
    files = {block: mapped.netlist.with_suffix(".json") for block, mapped in design.items()}

    def locate(module: str, parameters: Parameters) -> Path | None:
        return files[Block(module, tuple(sorted(parameters.items())))] if module in BLOCKS else None

    def fill(folder: Path) -> None:
        netlist = buffered(read_netlist(files[top], locate))
        (folder / "chip.json").write_text(json.dumps(write_deck(netlist, liberty, folder / "deck")))

    # The netlists' paths already name their content.
    key = digest(
        *map(str, files.values()),
        method(),
        *(path.read_bytes() for path in (Path(__file__), *sorted(liberty.parent.glob("*.lib")))),
    )
    folder = cached(f"energy-chip-{key}", fill)
    return Chip(folder / "deck", **json.loads((folder / "chip.json").read_text()))


def write_deck(netlist: Netlist, liberty: Path, deck: Path) -> Figures:
    """Gives the other fields of a Chip."""
    library, macros = read_library(liberty), read_macros(liberty.parent)
    tilings = [tile(macros, *_shape(ram), _ports(ram)) for ram in netlist.rams]
    timing = analyse(netlist, library, tilings)
    block_of = {module: n for n, modules in enumerate(LOGIC.values()) for module in modules}
    blocks = np.array([block_of.get(name, len(LOGIC) - 1) for name in netlist.names])
    gates, numbers = gate_deck(netlist, library, timing, blocks[netlist.drivers()], tilings)
    clocked = (
        *_clock_arrays(netlist, library, tilings, numbers),
        *_ram_arrays(netlist, tilings, numbers),
    )
    deck.write_bytes(b"".join([gates, *clocked]))

    paths = _slowest_paths(netlist, library, timing, tilings)
    figures = {
        "gates": len(netlist.gates),
        "flip_flops": len(netlist.flip_flops),
        "clock_gates": len(netlist.clock_gates),
        "gated_flip_flops": int(
            np.isin(netlist.flip_flops.inputs[:, 0], netlist.clock_gates.outputs).sum()
        ),
        "logic_mm2": netlist.area(library) / 1e6,
        "macros_mm2": sum(tiling.area for tiling in tilings) / 1e6,
        "clock_mhz": 1000 / max(paths.values()),
        "paths": paths,
        "rams": list(_ram_rows(netlist.rams, tilings)),
    }
    ways = {"inputs": netlist.inputs, "outputs": netlist.outputs}
    ports = {way: {port: len(nets) for port, nets in each.items()} for way, each in ways.items()}
    return {"ports": ports, "figures": figures}


def _ports(ram: Ram) -> int:
    """One port has one address."""
    return 1 if np.array_equal(ram.inputs["waddr_i"], ram.inputs["raddr_i"]) else 2


def _shape(ram: Ram) -> tuple[int, int, int]:
    """Its words, bits and lanes."""
    return ram.words, len(ram.outputs), len(ram.inputs["write_i"])


def _clock_arrays(
    netlist: Netlist, library: Library, tilings: Sequence[Tiling], numbers: Nets
) -> Iterator[bytes]:
    """The domains, what a pulse takes in each, and their flip-flops. Yosys nests no gates."""
    gates, flip_flops = netlist.clock_gates, netlist.flip_flops
    domain_of = np.zeros(netlist.nets, np.int64)
    domain_of[gates.outputs] = 1 + np.arange(len(gates))
    domains = domain_of[flip_flops.inputs[:, 0]]
    counts = np.bincount(domains, minlength=1 + len(gates))
    pulses = counts * clock_energy(library, library.flip_flop.clock)
    pulses[1:] += library.clock_gate.arcs.energy([CLOCK_SLEW], [0.0]).sum()
    pulses[0] += len(gates) * clock_energy(library, library.clock_gate.clock)
    macros = (macro for tiling in tilings for macro in tiling.row * tiling.stack)
    pulses[0] += sum(macro.ports * clock_energy(library, macro.clock) for macro in macros)
    yield packed(np.uint32, np.stack([numbers[np.append(1, gates.inputs[:, 1])], counts], axis=1))
    yield packed(np.float32, pulses)
    ordered = flip_flops[np.argsort(domains, kind="stable")]
    yield packed(np.uint32, numbers[np.stack([ordered.inputs[:, 1], ordered.outputs], axis=1)])


def _ram_arrays(netlist: Netlist, tilings: Sequence[Tiling], numbers: Nets) -> Iterator[bytes]:
    yield packed(
        np.uint32, [(*_shape(ram), list(Role).index(Role(ram.purpose))) for ram in netlist.rams]
    )
    for ram, tiling in zip(netlist.rams, tilings, strict=True):
        yield packed(np.float32, [(macro.bits, macro.read, macro.write) for macro in tiling.row])
        for nets in (*(ram.inputs[port] for port in _RAM_PORTS), ram.outputs):
            yield packed(np.uint32, numbers[nets])


def _slowest_paths(
    netlist: Netlist, library: Library, timing: Timing, tilings: Sequence[Tiling]
) -> dict[str, float]:
    """The ns to each register or RAM, set-up included, with the slowest first."""
    settled, ends = timing.arrivals.max(axis=1), []
    for cells, pin in (
        (netlist.flip_flops, library.flip_flop.data),
        (netlist.clock_gates, library.clock_gate.data),
    ):
        for net, module, name in zip(cells.inputs[:, 1], cells.modules, cells.names, strict=True):
            register = netlist.names[name] or "a clock gate"
            ends.append((settled[net] + pin.setup, f"{netlist.names[module]}: {register}"))
    for ram, tiling in zip(netlist.rams, tilings, strict=True):
        for nets, pin, _ in ram_pins(ram, tiling):
            ends.append((settled[nets].max() + pin.setup, f"RAM: {Role(ram.purpose)}"))
    slowest: dict[str, float] = {}
    for nanoseconds, end in sorted(ends, reverse=True):
        if np.isfinite(nanoseconds):
            slowest.setdefault(end, round(float(nanoseconds), 2))
    return slowest


def _ram_rows(rams: Sequence[Ram], tilings: Sequence[Tiling]) -> Iterator[Figures]:
    kinds = Counter(
        (Role(ram.purpose), _shape(ram), tiling) for ram, tiling in zip(rams, tilings, strict=True)
    )
    for (role, (words, bits, lanes), tiling), count in sorted(
        kinds.items(), key=lambda kind: list(Role).index(kind[0][0])
    ):
        yield {
            "role": role,
            "count": count,
            "words": words,
            "bits": bits,
            "lanes": lanes,
            "macros": Counter(macro.name for macro in tiling.row * tiling.stack),
            "mm2": count * tiling.area / 1e6,
            "access_ns": tiling.access,
        }
