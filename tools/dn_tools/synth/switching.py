"""Simulate a netlist with its cells' delays, and add up the energy of every edge.

A net's whole history is one array of the times at which it flips, so a cell costs a few array
operations however many clocks there are. Glitches count: in an adder tree they are most of the
energy. A pulse shorter than a cell's delay does not pass that cell, as in a Verilog simulator.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from dn_tools.synth.liberty import CLOCK_SLEW, EDGES, Arc, Library, Output, Table
from dn_tools.synth.netlist import Net, Netlist
from dn_tools.synth.timing import Timing

Bits = NDArray[np.bool_]
"""A port's value on each clock: (clocks, bits), with bit 0 first."""

_PERIOD = 1000.0
"""Long enough for anything to settle. The energy of a clock does not depend on its length."""
_LEAST_DELAY = 0.001
"""A slow input can cross its midpoint after the output has, and the table is then negative."""


@dataclass(frozen=True, eq=False)
class Switching:
    """`energy` is in pJ for each clock. The first only sets the state, and has none."""

    energy: NDArray[np.float64]
    outputs: dict[str, Bits]


@dataclass(frozen=True, eq=False)
class _Wave:
    start: bool
    flips: NDArray[np.float64]


def simulate(
    netlist: Netlist, library: Library, timing: Timing, inputs: Mapping[str, Bits]
) -> Switching:
    clocks = len(next(iter(inputs.values())))
    energy = np.zeros(clocks)
    waves: dict[Net, _Wave] = {"0": _Wave(False, np.empty(0)), "1": _Wave(True, np.empty(0))}

    def record(net: Net, wave: _Wave, inside: NDArray[np.float64] | float) -> None:
        waves[net] = wave
        each = np.full(len(wave.flips), fmean(timing.loads[net]) * library.volts**2 / 2) + inside
        energy[:] += np.bincount((wave.flips / _PERIOD).astype(int), each, clocks)

    launch = library.flip_flop.clock_to_output
    for port, nets in netlist.inputs.items():
        for net, values in zip(nets, inputs[port].T, strict=True):
            delays = np.array([launch.delay[e](timing.loads[net][e], CLOCK_SLEW) for e in EDGES])
            changes = np.flatnonzero(np.diff(values)) + 1
            record(net, _Wave(values[0], changes * _PERIOD + delays[values[changes] * 1]), 0.0)

    for instance in netlist.instances:
        cell = library.cells[instance.cell]
        sources = [instance.inputs[pin] for pin in cell.inputs]
        times, pins, states = _merge([waves[net] for net in sources])
        for pin, net in instance.outputs.items():
            output = cell.outputs[pin]
            delays, energies = _costs(output, timing.loads[net], [timing.slews[s] for s in sources])
            values = output.truth[states]
            flips, causes = _respond(times, pins, values, delays)
            record(net, _Wave(values[0], flips), energies[causes])

    ends = np.arange(1, clocks + 1) * _PERIOD
    outputs = {
        port: np.stack([_sample(waves[net], ends) for net in nets], axis=1)
        for port, nets in netlist.outputs.items()
    }
    return Switching(energy, outputs)


def _merge(waves: Sequence[_Wave]) -> tuple[NDArray, NDArray, NDArray]:
    """Every flip of a cell's inputs, in order: when, which, and their state before and after."""
    times = np.concatenate([wave.flips for wave in waves])
    order = np.argsort(times, kind="stable")
    pins = np.repeat(np.arange(len(waves)), [len(wave.flips) for wave in waves])[order]
    start = sum(int(wave.start) << pin for pin, wave in enumerate(waves))
    return times[order], pins, np.bitwise_xor.accumulate(np.append(start, 1 << pins))


def _costs(output: Output, load: list[float], slews: list[list[float]]) -> tuple[NDArray, NDArray]:
    """Delay and internal energy by cause, which is twice the input's number plus the new value."""

    def look_up(table: Table, arc: Arc, slew: list[float], edge: int) -> float:
        return table(load[edge], fmean([slew[cause] for cause in arc.causes[edge]]))

    cases = [(arc, s, edge) for arc, s in zip(output.arcs, slews, strict=True) for edge in EDGES]
    delays = [look_up(arc.delay[edge], arc, slew, edge) for arc, slew, edge in cases]
    energies = [look_up(arc.energy[edge], arc, slew, edge) for arc, slew, edge in cases]
    return np.maximum(delays, _LEAST_DELAY), np.array(energies)


def _respond(
    times: NDArray, pins: NDArray, values: NDArray, delays: NDArray
) -> tuple[NDArray, NDArray]:
    """When an output flips and by what cause, given the value that each event asks of it."""
    asked = np.flatnonzero(values[1:] != values[:-1])
    causes = 2 * pins[asked] + values[asked + 1]
    due = times[asked] + delays[causes]
    lasting = np.flatnonzero(due <= np.append(times[asked[1:]], np.inf))
    reached = causes[lasting] & 1
    flips = lasting[reached != np.append(values[0], reached[:-1])]
    return due[flips], causes[flips]


def _sample(wave: _Wave, times: NDArray) -> NDArray[np.bool_]:
    return (np.searchsorted(wave.flips, times) & 1) != wave.start
