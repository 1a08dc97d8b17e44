"""Read what timing and power need from SG13G2's Liberty files. Units are ns, pF and pJ."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digital_neuron.messages.errors import UserError

FALL, RISE = EDGES = (0, 1)
"""An edge is named by the value that it leads to."""
FLIP_FLOP = "sg13g2_dfrbpq_1"
CLOCK_GATE = "sg13g2_lgcp_1"
BUFFER = "sg13g2_buf_4"
MOST_INPUTS = 4
"""Of a gate that may be used."""
CLOCK_SLEW = 0.1

_EDGE_NAMES = ("fall", "rise")
_SENSES = {"positive_unate": (0,), "negative_unate": (1,), "non_unate": (0, 1)}
"""Whether the input's edge is the opposite of the output's."""
_STATEMENT = re.compile(
    r'(?P<name>\w+)\s*(?::\s*(?P<value>"[^"]*"|[^;\n]*)|\((?P<list>[^)]*)\)\s*(?P<opens>\{)?)|\}'
)
Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Tables:
    """Several values by input slew and load: linear between their points, and beyond them."""

    slews: Reals
    loads: Reals
    values: Reals

    def __call__(self, slew: ArrayLike, load: ArrayLike) -> Reals:
        """The last axis of the arguments, and of the result, says which table."""
        which = np.arange(len(self.values))
        return np.sum(
            [
                row_share * column_share * self.values[which, row, column]
                for row, row_share in _neighbours(self.slews, slew)
                for column, column_share in _neighbours(self.loads, load)
            ],
            axis=0,
        )


@dataclass(frozen=True, eq=False)
class Arcs:
    """Each way in which an edge `causes` of input `pins` leads to an edge `edges` of the output."""

    pins: NDArray[np.int64]
    causes: NDArray[np.int64]
    edges: NDArray[np.int64]
    delay: Tables
    slew: Tables
    energy: Tables


@dataclass(frozen=True, eq=False)
class Gate:
    """Inputs are in the order of their names. Bit i of an index into `truth` is input i."""

    area: float
    capacitances: Reals
    """Of each input, by edge."""
    truth: NDArray[np.bool_]
    arcs: Arcs


@dataclass(frozen=True)
class Pin:
    """An input that ends a path. `energy` is what an edge takes inside the cell."""

    capacitance: float
    energy: float
    setup: float


@dataclass(frozen=True)
class Clocked:
    """A flip-flop, or a clock gate with its enable as `data`."""

    area: float
    clock: Pin
    data: Pin
    arcs: Arcs


@dataclass(frozen=True)
class Library:
    volts: float
    gates: dict[str, Gate]
    flip_flop: Clocked
    clock_gate: Clocked
    unused: tuple[str, ...]
    """Every other cell."""


@dataclass
class Group:
    kind: str
    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    groups: list["Group"] = field(default_factory=list)

    def every(self, kind: str) -> Iterator["Group"]:
        return (group for group in self.groups if group.kind == kind)

    def named(self, name: str) -> "Group":
        return {group.name: group for group in self.groups}[name]

    def numbers(self, name: str) -> Reals:
        return np.array(re.findall(r"[-+\d.e]+", self.attributes[name]), float)

    def at_clock_slew(self) -> float:
        """A table's value where each of its indices is a clock's slew."""
        values = self.numbers("values")
        for index in ("index_2", "index_1"):
            if index in self.attributes:
                axis = self.numbers(index)
                rows = values.reshape(-1, len(axis))
                values = np.array([np.interp(CLOCK_SLEW, axis, row) for row in rows])
        return values.item()


def parse(path: Path) -> Group:
    """The file's `library` group."""
    open_groups = [Group("", "")]
    text = re.sub(r"/\*.*?\*/", "", path.read_text(errors="replace"), flags=re.DOTALL)
    for match in _STATEMENT.finditer(text):
        if match["opens"]:
            group = Group(match["name"], match["list"].strip('"'))
            open_groups[-1].groups.append(group)
            open_groups.append(group)
        elif match["name"]:
            open_groups[-1].attributes[match["name"]] = (match["value"] or match["list"]).strip(
                '" '
            )
        else:
            open_groups.pop()
    (library,) = open_groups[0].every("library")
    return library


@cache
def read_library(path: Path) -> Library:
    try:
        library = parse(path)
        cells = list(library.every("cell"))
        gates = {cell.name: _gate(cell) for cell in cells if _is_gate(cell)}
        return Library(
            float(library.attributes["nom_voltage"]),
            gates,
            _clocked(library.named(FLIP_FLOP), "D", "Q"),
            _clocked(library.named(CLOCK_GATE), "GATE", "GCLK"),
            tuple(cell.name for cell in cells if cell.name not in (*gates, FLIP_FLOP, CLOCK_GATE)),
        )
    except (LookupError, ValueError) as error:
        raise UserError(f"{path}: is not the Liberty file of SG13G2's cells") from error


def read_pin(pin: Group, choose: Callable[[Sequence[Group]], Iterable[Group]] = iter) -> Pin:
    """Its energy is the dearest of those that `choose` picks, and its set-up time the longest."""
    powers = choose(
        [each for part in (pin, *pin.every("pin")) for each in part.every("internal_power")]
    )
    energies = (fmean(table.at_clock_slew() for table in power.groups) for power in powers)
    checks = (each for each in pin.every("timing") if "setup" in each.attributes["timing_type"])
    setups = (table.at_clock_slew() for check in checks for table in check.groups)
    return Pin(
        float(pin.attributes["capacitance"]), max(energies, default=0.0), max(setups, default=0.0)
    )


def _pins(cell: Group, direction: str) -> list[Group]:
    pins = (pin for pin in cell.every("pin") if pin.attributes["direction"] == direction)
    return sorted(pins, key=lambda pin: pin.name)


def _is_gate(cell: Group) -> bool:
    stores = any(group.kind in ("ff", "latch", "statetable") for group in cell.groups)
    outputs = _pins(cell, "output")
    plain = len(outputs) == 1 and "three_state" not in outputs[0].attributes
    return plain and not stores and 1 <= len(_pins(cell, "input")) <= MOST_INPUTS


def _gate(cell: Group) -> Gate:
    pins, (output,) = _pins(cell, "input"), _pins(cell, "output")
    names = [pin.name for pin in pins]
    sizes = [[float(pin.attributes[f"{e}_capacitance"]) for e in _EDGE_NAMES] for pin in pins]
    truth = _truth(output.attributes["function"], names)
    return Gate(float(cell.attributes["area"]), np.array(sizes), truth, _arcs(output, names))


def _clocked(cell: Group, data: str, output: str) -> Clocked:
    """The data pin is dearest while the clock is low, as a gated clock mostly is."""
    return Clocked(
        float(cell.attributes["area"]),
        read_pin(
            cell.named("CLK"), lambda powers: (p for p in powers if "when" not in p.attributes)
        ),
        read_pin(cell.named(data)),
        _arcs(cell.named(output), ["CLK"]),
    )


def _truth(function: str, inputs: list[str]) -> NDArray[np.bool_]:
    """Liberty binds ! tightest, then ^, then *, then +."""
    states = np.arange(1 << len(inputs))
    tokens = ["", *reversed(re.findall(r"\w+|\S", function))]

    def joined(operators: str) -> NDArray[np.bool_]:
        if not operators:
            return operand()
        combine = {"+": np.logical_or, "*": np.logical_and, "^": np.logical_xor}[operators[0]]
        value = joined(operators[1:])
        while tokens[-1] == operators[0] and tokens.pop():
            value = combine(value, joined(operators[1:]))
        return value

    def operand() -> NDArray[np.bool_]:
        token = tokens.pop()
        if token == "!":
            return ~operand()
        if token == "(":
            value = joined("+*^")
            tokens.pop()
            return value
        return states >> inputs.index(token) & 1 == 1

    return joined("+*^")


def _arcs(output: Group, inputs: list[str]) -> Arcs:
    """An arc's energy is the mean over the states of the other inputs."""

    def related(kind: str, source: str) -> list[Group]:
        return [group for group in output.every(kind) if group.attributes["related_pin"] == source]

    def tables(groups: list[Group], kind: str) -> Reals:
        found = [table for group in groups for table in group.every(kind)]
        return np.mean([table.numbers("values") for table in found], axis=0)

    rows = [
        (
            (pin, edge ^ opposite, edge),
            tables([timing], f"cell_{name}"),
            tables([timing], f"{name}_transition"),
            tables(related("internal_power", source), f"{name}_power"),
        )
        for pin, source in enumerate(inputs)
        for timing in related("timing", source)
        for opposite in _SENSES[timing.attributes["timing_sense"]]
        for edge, name in enumerate(_EDGE_NAMES)
    ]
    keys, *values = map(np.array, zip(*rows, strict=True))
    first = related("timing", inputs[0])[0].groups[0]
    slews, loads = first.numbers("index_1"), first.numbers("index_2")
    delay, slew, energy = (
        Tables(slews, loads, each.reshape(len(rows), len(slews), len(loads))) for each in values
    )
    return Arcs(keys[:, 0], keys[:, 1], keys[:, 2], delay, slew, energy)


def _neighbours(axis: Reals, point: ArrayLike) -> tuple[tuple[NDArray, Reals], ...]:
    low = np.searchsorted(axis[1:-1], point)
    share = np.subtract(point, axis[low]) / (axis[low + 1] - axis[low])
    return (low, 1 - share), (low + 1, share)
