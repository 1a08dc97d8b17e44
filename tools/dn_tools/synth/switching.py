"""Simulate a netlist with its cells' delays, and add up the energy of every edge.

Glitches count: in an adder tree they are most of the energy. simulator/dn_gates.h does the work,
from a deck of arrays that is made here.
"""

import os
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digital_neuron.sim.cache import cached, digest
from dn_tools.synth.liberty import CLOCK_SLEW, MOST_INPUTS, Library, Pin, Reals
from dn_tools.synth.macros import Tiling
from dn_tools.synth.netlist import Netlist, Nets
from dn_tools.synth.timing import WIRE, Timing, ram_pins
from dn_tools.yosys import run_tool

Bits = NDArray[np.bool_]
"""A port's value on each clock: (clocks, bits), with bit 0 first."""

CLOCK_TREE = 2
"""The tree is assumed to take so many times the energy of the pins that it drives."""
_SIMULATOR = Path(__file__).with_name("simulator")
_CHUNK = 64
_LEAST_DELAY = 0.001
"""A slow input can cross its midpoint after the output has, and the table is then negative."""
_FOLLOWS = 0b10
"""The truth table of a gate that repeats its first input."""


@dataclass(frozen=True, eq=False)
class Switching:
    """`energy` is in pJ for each clock. The first only sets the state, and has none."""

    energy: Reals
    outputs: dict[str, Bits]


def simulate(
    netlist: Netlist, library: Library, timing: Timing, inputs: Mapping[str, Bits]
) -> Switching:
    """Of a combinational netlist."""
    deck, _ = gate_deck(netlist, library, timing, np.zeros(netlist.nets, np.int64))
    vectors = np.hstack([inputs[port] for port in netlist.inputs]).astype(np.uint8)
    program = build_simulator({"main.cpp": (_SIMULATOR / "dn_vectors.cpp").read_bytes()})
    with TemporaryDirectory(prefix="digital-neuron-") as scratch:
        Path(scratch, "deck").write_bytes(deck)
        said = subprocess.check_output([program, "deck"], input=vectors.tobytes(), cwd=scratch)
    ports = [(port, bool, (len(nets),)) for port, nets in netlist.outputs.items()]
    rows = np.frombuffer(said, [("energy", np.float32), *ports])
    return Switching(rows["energy"].astype(float), {port: rows[port] for port in netlist.outputs})


def build_simulator(files: Mapping[str, bytes]) -> Path:
    """Compile main.cpp, which is among `files`, with the simulator's headers."""
    files = {path.name: path.read_bytes() for path in sorted(_SIMULATOR.glob("*.h"))} | dict(files)
    command = [os.environ.get("DN_CXX") or "g++", "-std=c++17", "-O2", "-o", "gates", "main.cpp"]

    def fill(folder: Path) -> None:
        for name, content in files.items():
            (folder / name).write_bytes(content)
        run_tool(command, folder, "build.log")

    return (
        cached(f"gates-{digest(os.uname().machine, *command, *files, *files.values())}", fill)
        / "gates"
    )


def packed(kind: type, values: ArrayLike) -> bytes:
    """One array of a deck."""
    data = np.asarray(values).astype(kind).tobytes()
    return np.uint64(len(data)).tobytes() + data


def gate_deck(
    netlist: Netlist, library: Library, timing: Timing, blocks: Nets, tilings: Sequence[Tiling] = ()
) -> tuple[bytes, Nets]:
    """What dn::Gates reads, and the number that it gives each net.

    A net's energy counts in the block that `blocks` gives it. What the RAMs' pins take inside their
    macros is one more block, of gates that are added for the purpose and drive nothing.
    """
    gates, sources = netlist.gates[timing.order], np.append([0, 1], netlist.sources)
    first_gate = len(sources) + -len(sources) % _CHUNK
    numbers = np.zeros(netlist.nets, np.int64)
    numbers[sources] = np.arange(len(sources))
    numbers[gates.outputs] = first_gate + np.arange(len(gates))

    outside, in_macros = _edge_energies(netlist, library, timing, tilings)
    taps = np.flatnonzero(in_macros)
    count = len(gates) + len(taps) + -(len(gates) + len(taps)) % _CHUNK
    real, added = slice(len(gates)), slice(len(gates), len(gates) + len(taps))
    inputs, truths = np.zeros((count, MOST_INPUTS), np.int64), np.zeros(count, np.int64)
    costs = np.zeros((count, 2, MOST_INPUTS, 2), np.float32)
    inputs[real], inputs[added, 0] = numbers[gates.inputs], numbers[taps]
    truths[real], truths[added] = _truths(netlist, library)[gates.names], _FOLLOWS
    costs[real, 0] = np.maximum(timing.delays[timing.order], _LEAST_DELAY)
    costs[real, 1] = timing.energies[timing.order] + outside[gates.outputs, None, None]
    costs[added, 1] = in_macros[taps, None, None]

    def by_number(of_sources: NDArray, of_gates: NDArray) -> NDArray:
        return np.append(np.pad(of_sources, (0, first_gate - len(sources))), of_gates)

    gate_blocks = np.zeros(count, np.int64)
    gate_blocks[real], gate_blocks[added] = blocks[gates.outputs], blocks.max() + 1
    arrays = (
        packed(np.uint32, inputs),
        packed(np.uint16, truths),
        packed(np.float32, costs),
        packed(
            np.float32, np.pad(timing.arrivals[sources], ((0, first_gate - len(sources)), (0, 0)))
        ),
        packed(np.float32, by_number(outside[sources], costs[:, 1, 0].mean(axis=1))),
        packed(np.uint8, by_number(blocks[sources], gate_blocks)),
        *(
            packed(np.uint32, numbers[np.concatenate([*ports.values()])])
            for ports in (netlist.inputs, netlist.outputs)
        ),
    )
    return b"".join(arrays), numbers


def method() -> str:
    """What tells one version of this method from another, for the names of cached results."""
    modules = ("liberty", "macros", "netlist", "timing", "switching")
    paths = (
        *(_SIMULATOR.with_name(f"{name}.py") for name in modules),
        *sorted(_SIMULATOR.iterdir()),
    )
    return digest(*(path.read_bytes() for path in paths))


def clock_energy(library: Library, pin: Pin) -> float:
    """Of a pulse at a clock pin: inside the cell, on the pin and its wire, and in the tree."""
    return 2 * pin.energy + (1 + CLOCK_TREE) * (pin.capacitance + WIRE) * library.volts**2


def toggle_energy(library: Library) -> float:
    """What a flip-flop takes inside to change its output."""
    return float(library.flip_flop.arcs.energy([CLOCK_SLEW], [0.0]).mean())


def _truths(netlist: Netlist, library: Library) -> Nets:
    """By the number of a cell's name."""
    truths = {name: (1 << np.flatnonzero(gate.truth)).sum() for name, gate in library.gates.items()}
    return np.array([truths.get(name, 0) for name in netlist.names])


def _edge_energies(
    netlist: Netlist, library: Library, timing: Timing, tilings: Sequence[Tiling]
) -> tuple[Reals, Reals]:
    """What an edge of each net takes besides its gate's own: outside the macros, and inside."""
    outside, in_macros = timing.loads.mean(axis=1) * library.volts**2 / 2, np.zeros(netlist.nets)
    outside[netlist.flip_flops.outputs] += toggle_energy(library)
    np.add.at(outside, netlist.flip_flops.inputs[:, 1], library.flip_flop.data.energy)
    np.add.at(outside, netlist.clock_gates.inputs[:, 1], library.clock_gate.data.energy)
    for ram, tiling in zip(netlist.rams, tilings, strict=True):
        for nets, pin, count in ram_pins(ram, tiling):
            np.add.at(in_macros, nets, count * pin.energy)
    return outside, in_macros
