"""Static timing from the library's tables, and with it each gate's delays and energies.

Flip-flops drive the inputs and load the outputs. The clock is ideal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dn_tools.synth.liberty import CLOCK_SLEW, EDGES, MOST_INPUTS, RISE, Library, Pin, Reals
from dn_tools.synth.macros import Tiling
from dn_tools.synth.netlist import Netlist, Nets, Ram

WIRE = 0.0008
"""The pF of wire for each pin that is driven. It is assumed, since there is no layout."""


@dataclass(frozen=True, eq=False)
class Timing:
    """For each net, by edge: its load in pF, and when it has settled in ns."""

    loads: Reals
    arrivals: Reals
    order: Nets
    """The gates, each after all that drive it."""
    delays: Reals
    """For each gate, by input and by the output's edge."""
    energies: Reals
    """The same for the energy inside it."""
    delay: float
    """From the clock's edge to the last output."""


def ram_pins(ram: Ram, tiling: Tiling) -> Iterator[tuple[Nets, Pin, int]]:
    """For each port, its nets and the pin of a macro that each drives, so many times."""
    for port, nets in ram.inputs.items():
        across = (
            1
            if port == "wdata_i"
            else max(len(tiling.row) // (len(nets) if port == "write_i" else 1), 1)
        )
        yield nets, tiling.row[0].pin(port), across * tiling.stack


def path_ends(
    netlist: Netlist, library: Library, tilings: Sequence[Tiling]
) -> Iterator[tuple[Nets, Pin, int]]:
    """Every pin at which a path ends, in the same form."""
    yield netlist.flip_flops.inputs[:, 1], library.flip_flop.data, 1
    yield netlist.clock_gates.inputs[:, 1], library.clock_gate.data, 1
    for nets in netlist.outputs.values():
        yield nets, library.flip_flop.data, 1
    for ram, tiling in zip(netlist.rams, tilings, strict=True):
        yield from ram_pins(ram, tiling)


def analyse(netlist: Netlist, library: Library, tilings: Sequence[Tiling] = ()) -> Timing:
    """`tilings` are those of the netlist's RAMs."""
    gates, loads = netlist.gates, _loads(netlist, library, tilings)
    slews, arrivals = np.zeros((netlist.nets, 2)), np.full((netlist.nets, 2), -np.inf)
    launch, sources = library.flip_flop.arcs, netlist.sources
    rising = np.flatnonzero(launch.causes == RISE)[np.argsort(launch.edges[launch.causes == RISE])]
    slews[sources] = launch.slew(CLOCK_SLEW, loads[sources][:, launch.edges])[:, rising]
    arrivals[sources] = launch.delay(CLOCK_SLEW, loads[sources][:, launch.edges])[:, rising]
    for ram, tiling in zip(netlist.rams, tilings, strict=True):
        arrivals[ram.outputs] = tiling.access

    delays, energies = np.zeros((2, len(gates), MOST_INPUTS, 2))
    levels = netlist.levels()
    for level in levels:
        for kind in np.unique(gates.names[level]):
            rows, arcs = level[gates.names[level] == kind], library.gates[netlist.names[kind]].arcs
            before, after = gates.inputs[rows][:, arcs.pins], gates.outputs[rows]
            point = slews[before, arcs.causes], loads[after][:, arcs.edges]
            delay, slew, energy = arcs.delay(*point), arcs.slew(*point), arcs.energy(*point)
            arrival = arrivals[before, arcs.causes] + delay
            for edge in EDGES:
                arrivals[after, edge] = arrival[:, arcs.edges == edge].max(axis=1)
                slews[after, edge] = slew[:, arcs.edges == edge].max(axis=1)
            # Where the other inputs' state or the input's own edge makes a difference, the mean.
            shares = (2 * arcs.pins + arcs.edges)[:, None] == np.arange(2 * MOST_INPUTS)
            shares = shares / shares.sum(axis=0).clip(1)
            delays[rows] = (delay @ shares).reshape(-1, MOST_INPUTS, 2)
            energies[rows] = (energy @ shares).reshape(-1, MOST_INPUTS, 2)

    last = max(arrivals[nets].max() for nets in netlist.outputs.values())
    return Timing(loads, arrivals, np.concatenate(levels), delays, energies, float(last))


def _loads(netlist: Netlist, library: Library, tilings: Sequence[Tiling]) -> Reals:
    loads, gates = np.zeros((netlist.nets, 2)), netlist.gates
    for kind in np.unique(gates.names):
        inputs = gates.inputs[gates.names == kind]
        for pin, sizes in enumerate(library.gates[netlist.names[kind]].capacitances):
            np.add.at(loads, inputs[:, pin], sizes + WIRE)
    for nets, end, count in path_ends(netlist, library, tilings):
        np.add.at(loads, nets, count * (end.capacitance + WIRE))
    return loads
