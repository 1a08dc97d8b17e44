"""Line, branch and toggle coverage, as Verilator writes it to coverage.dat.

`verilator_coverage` has no waivers, and does not say which bit of which instance is stuck.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

KINDS = ("line", "branch", "toggle")
_RTL = "rtl/"
_TOGGLE = re.compile(
    r"^C '(?P<key>[^\n]*\x01o\x02[^\x01]*?)(?:\[(?P<bit>\d+)\])?:(?P<edge>[01])->[01]"
    r"\x01h\x02(?P<instance>[^\n]*)' (?P<count>\d+)$",
    re.MULTILINE,
)
_BLOCK = re.compile(r"^C '([^\n]*\x02v_(?:line|branch)/[^\n]*)' (\d+)$", re.MULTILINE)


class Block(NamedTuple):
    """A run of statements, or one arm of a branch. The instances of a module share it.

    `span` lists its source lines, as in `12-14,17`.
    """

    kind: str
    file: str
    line: int
    column: int
    arm: str
    span: str = ""

    @property
    def lines(self) -> list[int]:
        return parse_ranges(self.span) or [self.line]


class Signal(NamedTuple):
    """A net or register of one instance. Each bit has two points: its rise and its fall."""

    file: str
    line: int
    name: str
    instance: str


class Toggles(NamedTuple):
    """Masks: the bits that a signal has, and those that rose and that fell."""

    bits: int = 0
    rose: int = 0
    fell: int = 0

    def plus(self, other: "Toggles") -> "Toggles":
        return Toggles(self.bits | other.bits, self.rose | other.rose, self.fell | other.fell)

    def missing(self, among: int = -1) -> int:
        """How many points of these bits were not reached."""
        return sum((self.bits & among & ~seen).bit_count() for seen in (self.rose, self.fell))

    @property
    def stuck(self) -> int:
        """The bits that lack a rise or a fall."""
        return self.bits & ~(self.rose & self.fell)


@dataclass
class CodeCoverage:
    """A point that was never reached is kept, with a count of 0."""

    blocks: Counter[Block] = field(default_factory=Counter)
    signals: dict[Signal, Toggles] = field(default_factory=dict)

    @property
    def files(self) -> set[str]:
        return {block.file for block in self.blocks} | {signal.file for signal in self.signals}

    def add(self, other: "CodeCoverage") -> None:
        self.blocks.update(other.blocks)
        for signal, toggles in other.signals.items():
            self.signals[signal] = toggles.plus(self.signals.get(signal, Toggles()))


def parse_ranges(text: str) -> list[int]:
    """`2-4,7` is 2, 3, 4 and 7."""
    ranges = [part.split("-") for part in text.split(",") if part]
    return [n for ends in ranges for n in range(int(ends[0]), int(ends[-1]) + 1)]


def format_ranges(numbers: Iterable[int]) -> str:
    runs = groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0])
    ends = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in ends)


def set_bits(mask: int) -> Iterator[int]:
    return (bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def read_coverage(path: Path) -> CodeCoverage:
    """Every point of the RTL's own files."""
    coverage = CodeCoverage()
    masks: dict[tuple[str, str], list[int]] = {}
    with path.open(encoding="utf-8") as records:
        for record in records:
            if "\x02v_toggle/" not in record:
                _note_block(record, coverage.blocks)
            elif match := _TOGGLE.match(record):
                key, bit, edge, instance, count = match.groups("0")
                found, mask = masks.setdefault((key, instance), [0, 0, 0]), 1 << int(bit)
                found[0] |= mask
                if count != "0":
                    found[1 + int(edge)] |= mask
            else:
                raise ValueError(f"{path}: cannot read the toggle {record!r}")
    for (key, instance), found in masks.items():
        if (fields := _fields(key))["f"].startswith(_RTL):
            # The first name of an instance is the wrapper's.
            where = instance.strip(".").partition(".")[2]
            signal = Signal(fields["f"].removeprefix(_RTL), int(fields["l"]), fields["o"], where)
            coverage.add(CodeCoverage(signals={signal: Toggles(*found)}))
    return coverage


def _note_block(record: str, blocks: Counter[Block]) -> None:
    if (match := _BLOCK.match(record)) and (fields := _fields(match[1]))["f"].startswith(_RTL):
        kind = fields["page"].partition("/")[0].removeprefix("v_")
        file, line, column = fields["f"].removeprefix(_RTL), int(fields["l"]), int(fields["n"])
        blocks[Block(kind, file, line, column, fields["o"], fields.get("S", ""))] += int(match[2])


def _fields(key: str) -> dict[str, str]:
    return dict(pair.split("\x02", 1) for pair in key.split("\x01")[1:])
