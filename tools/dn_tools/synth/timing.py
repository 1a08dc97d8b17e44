"""Static timing from the library's tables. Flip-flops drive the inputs and load the outputs."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

from dn_tools.synth.liberty import CLOCK_SLEW, EDGES, Library
from dn_tools.synth.netlist import Net, Netlist


@dataclass(frozen=True)
class Timing:
    """For each net, by edge: its load in pF, and its worst slew and arrival in ns."""

    loads: dict[Net, list[float]]
    slews: dict[Net, list[float]]
    arrivals: dict[Net, list[float]]
    delay: float
    """From the clock's edge to the last output."""


def analyse(netlist: Netlist, library: Library) -> Timing:
    loads = _loads(netlist, library)
    slews: dict[Net, list[float]] = {"0": [0, 0], "1": [0, 0]}
    arrivals: dict[Net, list[float]] = {"0": [-inf, -inf], "1": [-inf, -inf]}
    launch = library.flip_flop.clock_to_output
    for net in (net for nets in netlist.inputs.values() for net in nets):
        slews[net] = [launch.slew[edge](loads[net][edge], CLOCK_SLEW) for edge in EDGES]
        arrivals[net] = [launch.delay[edge](loads[net][edge], CLOCK_SLEW) for edge in EDGES]

    for instance in netlist.instances:
        cell = library.cells[instance.cell]
        for pin, net in instance.outputs.items():
            slews[net], arrivals[net] = [0, 0], [-inf, -inf]
            for source, arc in zip(cell.inputs, cell.outputs[pin].arcs, strict=True):
                before = instance.inputs[source]
                for edge, cause in ((e, c) for e in EDGES for c in arc.causes[e]):
                    point = loads[net][edge], slews[before][cause]
                    arrival = arrivals[before][cause] + arc.delay[edge](*point)
                    arrivals[net][edge] = max(arrivals[net][edge], arrival)
                    slews[net][edge] = max(slews[net][edge], arc.slew[edge](*point))

    delay = max(max(arrivals[net]) for nets in netlist.outputs.values() for net in nets)
    return Timing(loads, slews, arrivals, delay)


def _loads(netlist: Netlist, library: Library) -> dict[Net, list[float]]:
    loads: dict[Net, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for edge in EDGES:
        for instance in netlist.instances:
            for pin, net in instance.inputs.items():
                loads[net][edge] += library.cells[instance.cell].inputs[pin][edge]
        for net in (net for nets in netlist.outputs.values() for net in nets):
            loads[net][edge] += library.flip_flop.data_capacitance
    return loads
