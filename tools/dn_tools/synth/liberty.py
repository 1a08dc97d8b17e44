"""Read what timing and power need from a Liberty file. Units are ns, pF and pJ."""

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import UserError

FALL, RISE = EDGES = (0, 1)
"""An edge is named by the value that it leads to."""
FLIP_FLOP = "DFFPOSX1"
FULL_ADDER = "FAX1"

_EDGE_NAMES = ("fall", "rise")
_STATEMENT = re.compile(
    r"(?P<name>\w+)\s*(?::\s*(?P<value>[^;]*);|\((?P<list>[^)]*)\)\s*(?P<opens>\{)?)|\}"
)


@dataclass(frozen=True)
class Table:
    """A value by load and input slew: linear between its points, and beyond them."""

    loads: list[float]
    slews: list[float]
    values: list[float]

    def __call__(self, load: float, slew: float) -> float:
        return sum(
            row_share * column_share * self.values[row * len(self.slews) + column]
            for row, row_share in _neighbours(self.loads, load)
            for column, column_share in _neighbours(self.slews, slew)
        )


@dataclass(frozen=True)
class Arc:
    """How one input moves one output. Each pair is indexed by the output's edge."""

    causes: tuple[tuple[int, ...], ...]
    """The input's edges that can cause it."""
    delay: tuple[Table, ...]
    slew: tuple[Table, ...]
    energy: tuple[Table, ...]


@dataclass(frozen=True, eq=False)
class Output:
    """Bit i of an index into `truth` is input i, and `arcs` are in that order too."""

    truth: NDArray[np.bool_]
    arcs: tuple[Arc, ...]


@dataclass(frozen=True)
class Cell:
    """`inputs` gives each pin's capacitance, by edge."""

    area: float
    inputs: dict[str, tuple[float, ...]]
    outputs: dict[str, Output]


@dataclass(frozen=True)
class FlipFlop:
    """The register that drives an element's inputs and takes its sum."""

    clock_to_output: Arc
    data_capacitance: float
    clock_energy: float
    """Of one clock, whatever the data does."""
    toggle_energy: float
    """Of a change of state, without the load on the output."""


@dataclass(frozen=True)
class Library:
    """`cells` holds the combinational ones."""

    volts: float
    cells: dict[str, Cell]
    flip_flop: FlipFlop


CLOCK_SLEW = 0.1


@dataclass
class _Group:
    kind: str
    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    groups: list["_Group"] = field(default_factory=list)

    def every(self, kind: str) -> Iterator["_Group"]:
        return (group for group in self.groups if group.kind == kind)

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in re.findall(r"[-\d.e]+", self.attributes[name])]


@cache
def read_library(path: Path) -> Library:
    try:
        (library,) = _parse(path.read_text(errors="replace")).every("library")
        volts = float(library.attributes["nom_voltage"])
        groups = {group.name: group for group in library.every("cell")}
        cells = {name: _cell(group) for name, group in groups.items() if _is_gate(group)}
        return Library(volts, cells, _flip_flop(groups[FLIP_FLOP], volts))
    except (LookupError, ValueError) as error:
        raise UserError(f"{path}: is not the OSU 180 nm Liberty file") from error


def _parse(text: str) -> _Group:
    open_groups = [_Group("", "")]
    for match in _STATEMENT.finditer(re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)):
        if match["opens"]:
            group = _Group(match["name"], match["list"].strip('"'))
            open_groups[-1].groups.append(group)
            open_groups.append(group)
        elif match["name"]:
            value = match["value"] or match["list"]
            open_groups[-1].attributes[match["name"]] = value.strip('" ')
        else:
            open_groups.pop()
    return open_groups[0]


def _is_gate(cell: _Group) -> bool:
    stores = any(group.kind in ("ff", "latch") for group in cell.groups)
    return not stores and not any("three_state" in pin.attributes for pin in cell.every("pin"))


def _cell(cell: _Group) -> Cell:
    pins = list(cell.every("pin"))
    inputs = {
        pin.name: tuple(float(pin.attributes[f"{edge}_capacitance"]) for edge in _EDGE_NAMES)
        for pin in pins
        if pin.attributes["direction"] == "input"
    }
    outputs = {
        pin.name: Output(
            _truth(pin.attributes["function"], list(inputs)),
            tuple(_arc(pin, source) for source in inputs),
        )
        for pin in pins
        if pin.name not in inputs
    }
    return Cell(float(cell.attributes["area"]), inputs, outputs)


def _truth(function: str, inputs: list[str]) -> NDArray[np.bool_]:
    """Liberty binds ! tightest, then ^, then the AND that is written as a space, then +."""
    states = np.arange(1 << len(inputs))
    tokens = ["", *reversed(re.findall(r"\w+|\S", function))]

    def either() -> NDArray[np.bool_]:
        value = both()
        while tokens[-1] == "+" and tokens.pop():
            value = value | both()
        return value

    def both() -> NDArray[np.bool_]:
        value = differ()
        while tokens[-1] not in ("+", ")", ""):
            value = value & differ()
        return value

    def differ() -> NDArray[np.bool_]:
        value = operand()
        while tokens[-1] == "^" and tokens.pop():
            value = value ^ operand()
        return value

    def operand() -> NDArray[np.bool_]:
        token = tokens.pop()
        if token == "!":
            return ~operand()
        if token == "(":
            value = either()
            tokens.pop()
            return value
        return states >> inputs.index(token) & 1 == 1

    return either()


def _arc(pin: _Group, source: str) -> Arc:
    groups = [group for group in pin.groups if group.attributes["related_pin"] == source]
    tables = {table.kind: _table(table) for group in groups for table in group.groups}
    (sense,) = (group.attributes["timing_sense"] for group in groups if group.kind == "timing")
    causes: dict[str, tuple[tuple[int, ...], ...]] = {
        "positive_unate": ((FALL,), (RISE,)),
        "negative_unate": ((RISE,), (FALL,)),
        "non_unate": (EDGES, EDGES),
    }
    return Arc(
        causes[sense],
        tuple(tables[f"cell_{edge}"] for edge in _EDGE_NAMES),
        tuple(tables[f"{edge}_transition"] for edge in _EDGE_NAMES),
        tuple(tables.get(f"{edge}_power") or tables["power"] for edge in _EDGE_NAMES),
    )


def _table(table: _Group) -> Table:
    return Table(table.numbers("index_1"), table.numbers("index_2"), table.numbers("values"))


def _flip_flop(cell: _Group, volts: float) -> FlipFlop:
    pins = {pin.name: pin for pin in cell.every("pin")}

    def cycle_energy(pin: _Group) -> float:
        """One rise and one fall of an input: inside the cell, and in charging the pin."""
        inside = sum(
            np.interp(CLOCK_SLEW, table.numbers("index_1"), table.numbers("values"))
            for power in pin.every("internal_power")
            for table in power.groups
        )
        return float(inside) + float(pin.attributes["capacitance"]) * volts**2

    arc = _arc(pins["Q"], "CLK")
    output_cycle = sum(table(table.loads[0], CLOCK_SLEW) for table in arc.energy)
    return FlipFlop(
        arc,
        float(pins["D"].attributes["capacitance"]),
        cycle_energy(pins["CLK"]),
        (cycle_energy(pins["D"]) + output_cycle) / 2,
    )


def _neighbours(axis: list[float], point: float) -> tuple[tuple[int, float], ...]:
    low = min(max(bisect(axis, point) - 1, 0), len(axis) - 2)
    share = (point - axis[low]) / (axis[low + 1] - axis[low])
    return (low, 1 - share), (low + 1, share)
