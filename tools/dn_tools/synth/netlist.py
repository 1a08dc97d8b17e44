"""A flat combinational netlist, read from Yosys's JSON."""

import json
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tools.synth.liberty import Library

TOP = "dn_netlist"
Net = int | str
"""Yosys's number for a net, or the constant "0" or "1"."""


@dataclass(frozen=True)
class Instance:
    cell: str
    inputs: dict[str, Net]
    outputs: dict[str, Net]


@dataclass(frozen=True)
class Netlist:
    """Ports list their nets from bit 0 up. An instance comes after all that drive it."""

    inputs: dict[str, list[Net]]
    outputs: dict[str, list[Net]]
    instances: tuple[Instance, ...]

    def area(self, library: Library) -> float:
        """In square micrometres."""
        return sum(library.cells[instance.cell].area for instance in self.instances)

    @property
    def depth(self) -> int:
        """The most cells on any path."""
        levels: dict[Net, int] = {}
        for instance in self.instances:
            level = 1 + max(levels.get(net, 0) for net in instance.inputs.values())
            levels |= dict.fromkeys(instance.outputs.values(), level)
        return max(levels.values(), default=0)


def read_netlist(path: Path) -> Netlist:
    module = json.loads(path.read_text())["modules"][TOP]
    inputs, outputs = (
        {name: port["bits"] for name, port in module["ports"].items() if port["direction"] == way}
        for way in ("input", "output")
    )
    instances = [_instance(cell) for cell in module["cells"].values()]
    drivers = {net: i for i, instance in enumerate(instances) for net in instance.outputs.values()}
    given = {"0", "1", *(net for nets in inputs.values() for net in nets)}
    needs = {i: set(instance.inputs.values()) - given for i, instance in enumerate(instances)}
    if set().union(*needs.values(), *outputs.values()) - given - drivers.keys():
        raise CheckError(f"{path}: has a net that nothing drives")
    graph = {i: sorted(drivers[net] for net in nets) for i, nets in needs.items()}
    ordered = tuple(instances[i] for i in TopologicalSorter(graph).static_order())
    return Netlist(inputs, outputs, ordered)


def _instance(cell: dict) -> Instance:
    directions, connections = cell["port_directions"], cell["connections"]
    inputs, outputs = (
        {pin: nets[0] for pin, nets in connections.items() if nets and directions[pin] == way}
        for way in ("input", "output")
    )
    return Instance(cell["type"], inputs, outputs)
