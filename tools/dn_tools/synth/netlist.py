"""A flat netlist as arrays, read from Yosys's JSON. Nets 0 and 1 are the constants."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError
from dn_tools.synth.flow import RAM
from dn_tools.synth.liberty import BUFFER, CLOCK_GATE, FLIP_FLOP, MOST_INPUTS, Library

Nets = NDArray[np.int64]
Parameters = dict[str, Any]

MOST_LOADS = 12
"""A net with more gets a tree of buffers, as it would in a layout."""
_CLOCKED_PINS = {FLIP_FLOP: ("CLK", "D", "Q"), CLOCK_GATE: ("CLK", "GATE", "GCLK")}


@dataclass(frozen=True, eq=False)
class Cells:
    """A row for each cell: the nets of its inputs and of its output, and numbers into lists."""

    inputs: Nets
    outputs: Nets
    names: Nets
    """Of a gate's cell, or of a flip-flop's register."""
    modules: Nets

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.inputs[rows], self.outputs[rows], self.names[rows], self.modules[rows])


@dataclass(frozen=True, eq=False)
class Ram:
    module: int
    purpose: str
    words: int
    inputs: dict[str, Nets]
    """All but the clock."""
    outputs: Nets


@dataclass(frozen=True, eq=False)
class Netlist:
    """Ports list their nets from bit 0 up. The inputs of a clocked cell are its clock and its data.

    A gate's spare inputs are net 0.
    """

    inputs: dict[str, Nets]
    outputs: dict[str, Nets]
    gates: Cells
    flip_flops: Cells
    clock_gates: Cells
    rams: tuple[Ram, ...]
    names: list[str]
    nets: int

    @property
    def sources(self) -> Nets:
        """The nets from which paths start."""
        outputs = (self.flip_flops.outputs, *(ram.outputs for ram in self.rams))
        return np.concatenate([*self.inputs.values(), *outputs])

    def levels(self) -> list[Nets]:
        """The gates by the most that lie before each on any path."""
        known = np.zeros(self.nets, bool)
        known[[0, 1]] = known[self.sources] = True
        levels, waiting = [], np.arange(len(self.gates))
        while (ready := known[self.gates.inputs[waiting]].all(axis=1)).any():
            levels.append(waiting[ready])
            known[self.gates.outputs[waiting[ready]]] = True
            waiting = waiting[~ready]
        if not all(known[nets].all() for nets in self.sinks()):
            raise CheckError("the netlist has a loop, or a net that nothing drives")
        return levels

    def area(self, library: Library) -> float:
        """In square micrometres, without the RAMs."""
        kinds, counts = np.unique(self.gates.names, return_counts=True)
        return float(
            counts @ [library.gates[self.names[kind]].area for kind in kinds]
            + len(self.flip_flops) * library.flip_flop.area
            + len(self.clock_gates) * library.clock_gate.area
        )

    def drivers(self) -> Nets:
        """The module that drives each net. The top has its inputs."""
        modules = np.zeros(self.nets, np.int64)
        for cells in (self.gates, self.flip_flops):
            modules[cells.outputs] = cells.modules
        for ram in self.rams:
            modules[ram.outputs] = ram.module
        return modules

    def sinks(self) -> list[Nets]:
        """Views of every input but the clocks."""
        clocked = (self.flip_flops.inputs[:, 1], self.clock_gates.inputs[:, 1])
        pins = (nets for ram in self.rams for nets in ram.inputs.values())
        return [self.gates.inputs.reshape(-1), *clocked, *pins, *self.outputs.values()]


def read_netlist(
    path: Path, locate: Callable[[str, Parameters], Path | None] = lambda *_: None
) -> Netlist:
    """`locate` gives the file of a module that is instantiated, by its name and its parameters."""
    return _Flattener(locate).flatten(path)


def buffered(netlist: Netlist) -> Netlist:
    """The argument is used up. A buffer counts in the module that drives its net."""
    names = list(dict.fromkeys([*netlist.names, BUFFER]))
    sinks = netlist.sinks()
    nets = np.concatenate(sinks)
    crowded = np.flatnonzero((np.bincount(nets)[nets] > MOST_LOADS) & (nets > 1))
    if not len(crowded):
        return netlist
    crowded = crowded[np.argsort(nets[crowded], kind="stable")]
    rank = np.arange(len(crowded)) - np.searchsorted(nets[crowded], nets[crowded])
    opens = rank % MOST_LOADS == 0
    inputs = np.zeros((opens.sum(), MOST_INPUTS), np.int64)
    inputs[:, 0] = nets[crowded[opens]]
    nets[crowded] = netlist.nets + opens.cumsum() - 1
    for sink, part in zip(sinks, np.split(nets, np.cumsum(list(map(len, sinks)))), strict=False):
        sink[:] = part
    outputs, kinds = (
        netlist.nets + np.arange(len(inputs)),
        np.full(len(inputs), names.index(BUFFER)),
    )
    buffers = Cells(inputs, outputs, kinds, netlist.drivers()[inputs[:, 0]])
    gates = _joined([netlist.gates, buffers], MOST_INPUTS)
    return buffered(replace(netlist, gates=gates, names=names, nets=netlist.nets + len(inputs)))


def _joined(parts: list[Cells], width: int) -> Cells:
    empty = np.zeros(0, np.int64)
    rows = [(empty.reshape(0, width), empty, empty, empty)]
    rows += [(part.inputs, part.outputs, part.names, part.modules) for part in parts]
    return Cells(*(np.ascontiguousarray(np.concatenate(each)) for each in zip(*rows, strict=True)))


def _nets(bits: list[int | str]) -> Nets:
    """An undefined bit may be anything."""
    return np.array([0 if bit == "x" else int(bit) for bit in bits], np.int64)


@dataclass(frozen=True, eq=False)
class _Module:
    ports: dict[str, dict[str, Nets]]
    """By direction, then by name."""
    cells: dict[str, Cells]
    """By the type of a clocked cell, or under "" for the gates."""
    children: list[dict[str, Any]]
    nets: int


class _Flattener:
    """Each instance gets nets of its own, and a net at a port is an alias of its driver's."""

    def __init__(self, locate: Callable[[str, Parameters], Path | None]) -> None:
        self._locate = locate
        self._read = cache(self._read_module)
        self._names: dict[str, int] = defaultdict(lambda: len(self._names))
        self._cells: dict[str, list[Cells]] = defaultdict(list)
        self._rams: list[Ram] = []
        self._aliases: list[tuple[Nets, Nets]] = []
        self._nets = 2

    def flatten(self, path: Path) -> Netlist:
        ports = self._place(path, "top")
        real = np.arange(self._nets)
        for aliases, drivers in self._aliases:
            real[aliases] = drivers
        while (real != real[real]).any():
            real = real[real]

        def resolved(nets: dict[str, Nets]) -> dict[str, Nets]:
            return {name: real[each] for name, each in nets.items()}

        def cells(kind: str, width: int) -> Cells:
            joined = _joined(self._cells[kind], width)
            return replace(joined, inputs=real[joined.inputs])

        return Netlist(
            ports["input"],
            resolved(ports["output"]),
            cells("", MOST_INPUTS),
            cells(FLIP_FLOP, 2),
            cells(CLOCK_GATE, 2),
            tuple(replace(ram, inputs=resolved(ram.inputs)) for ram in self._rams),
            list(self._names),
            self._nets,
        )

    def _place(self, file: Path, name: str) -> dict[str, dict[str, Nets]]:
        number = self._names[name]
        module, offset = self._read(file), self._nets - 2
        self._nets += module.nets - 2

        def moved(nets: Nets) -> Nets:
            return np.where(nets > 1, nets + offset, nets)

        for kind, cells in module.cells.items():
            modules = np.full(len(cells), number)
            self._cells[kind].append(
                Cells(moved(cells.inputs), moved(cells.outputs), cells.names, modules)
            )
        for child in module.children:
            pins = {pin: moved(_nets(bits)) for pin, bits in child["connections"].items()}
            inner_file = self._locate(child["type"], child["parameters"])
            if inner_file is None:
                del pins["clk_i"]
                outputs, purpose = pins.pop("rdata_o"), child["attributes"]["purpose"].strip()
                self._rams.append(Ram(number, purpose, child["parameters"]["DEPTH"], pins, outputs))
                continue
            inner = self._place(inner_file, child["type"])
            self._aliases += [(nets, pins[pin]) for pin, nets in inner["input"].items()]
            self._aliases += [(pins[pin], nets) for pin, nets in inner["output"].items()]
        return {
            way: {port: moved(nets) for port, nets in ports.items()}
            for way, ports in module.ports.items()
        }

    def _read_module(self, path: Path) -> _Module:
        modules = json.loads(path.read_text())["modules"].values()
        (module,) = (each for each in modules if "top" in each["attributes"])
        ports: dict[str, dict[str, Nets]] = {"input": {}, "output": {}}
        for name, port in module["ports"].items():
            ports[port["direction"]][name] = _nets(port["bits"])
        children, rows = [], defaultdict(list)
        for name, cell in module["cells"].items():
            if cell["type"] == RAM or self._locate(cell["type"], cell["parameters"]):
                children.append(cell)
            else:
                kind = cell["type"] if cell["type"] in _CLOCKED_PINS else ""
                rows[kind].append(_nets([*self._row(name, cell)]))
        cells = {}
        for kind, each in rows.items():
            *inputs, outputs, names = np.transpose(each)
            cells[kind] = Cells(np.transpose(inputs), outputs, names, np.zeros_like(names))
        most = max(_nets(net["bits"]).max(initial=1) for net in module["netnames"].values())
        return _Module(ports, cells, children, most + 1)

    def _row(self, name: str, cell: dict[str, Any]) -> Iterator[int | str]:
        """Its inputs, its output, and the number of its name."""
        pins, directions = cell["connections"], cell["port_directions"]
        if cell["type"] in _CLOCKED_PINS:
            yield from (pins[pin][0] for pin in _CLOCKED_PINS[cell["type"]])
            yield self._names[re.sub(r"\$.*|\[[\d:]+\]|.*\bg_\w+(\[\d+\])?\.", "", name)]
        else:
            *inputs, output = sorted(pins, key=lambda pin: (directions[pin], pin))
            yield from (pins[pin][0] for pin in inputs)
            yield from [0] * (MOST_INPUTS - len(inputs))
            yield from (pins[output][0], self._names[cell["type"]])
