"""Follow what the on-chip memories hold as a program goes along, so that nothing loads twice.

Most are rings, in which new data overwrites the oldest. `hazards` makes a load wait until that is
safe.
"""

from collections.abc import Hashable, Iterator
from itertools import groupby
from typing import Generic, TypeVar

from digital_neuron.schedule.codegen.coefficients import Section
from digital_neuron.schedule.mapping import Block
from digital_neuron.schedule.pieces import even_cuts
from dn_models.geometry import TABLES
from dn_models.isa import Load, Region, Target, max_count

FIRST_ROWS, STREAMED_ROWS = 8, 32
"""The most rows that a streamed job waits for: few at first, so that the first jobs start early."""
LEAST_RING = 4
"""Rows enough to keep the bus busy: one in use, and the next on their way."""

_Key = TypeVar("_Key", bound=Hashable)


class Ring(Generic[_Key]):
    """For items of any size: input tiles and output tiles."""

    def __init__(self, cells: range) -> None:
        self.cells = cells
        self._next = cells.start
        self._held: dict[_Key, range] = {}

    def __iter__(self) -> Iterator[_Key]:
        """What it holds, the latest first."""
        return reversed(self._held)

    def move(self, cells: range, rewind: bool = False) -> None:
        """Go on in another part of the memory, or from its start, and forget what was held."""
        self.cells, self._held = cells, {}
        self._next = cells.start if rewind else max(self._next, cells.start)

    def place(self, key: _Key, size: int) -> tuple[range, bool]:
        """Where the data called `key` lies, and whether it has yet to be put there."""
        if key in self._held:
            return self._held[key], False
        assert size <= len(self.cells)
        start = self._next if self._next + size <= self.cells.stop else self.cells.start
        self._next = start + size
        self._held = {
            other: held
            for other, held in self._held.items()
            if held.stop <= start or held.start >= self._next
        }
        self._held[key] = range(start, self._next)
        return self._held[key], True


class RowBank:
    """The w bank or the parameters. A section's last rows are `kept`, and the rest is a ring.

    If all rows fit, all are kept. Otherwise `spare` are: late layers use a weight least often.
    """

    def __init__(self, target: Target, section: Section, capacity: int, spare: int = 0) -> None:
        self.target, self.section, self.capacity = target, section, capacity
        self.kept = _kept(section, capacity, spare)
        self._ring = range(len(self.kept), capacity)
        self._next = self._ring.start
        self._holds: list[tuple[int | None, int] | None] = [None] * capacity
        self._local: dict[tuple[int | None, int], int] = {}

    def setup(self) -> Iterator[Load]:
        """The loads of the rows that are kept."""
        for _, alike in groupby(self.kept, self.section.beats):
            first, *others = alike
            rows = range(first, first + 1 + len(others))
            yield load_from_image(self.target, self.section, rows, first - self.kept.start)

    def rows_per_job(self, source: int | None, first: int) -> int:
        """The most that one job may use from row `first` on, leaving space for the next jobs'."""
        if source is None and first in self.kept:
            return self.capacity
        so_far = min(max(len(self._local) // 4, FIRST_ROWS), STREAMED_ROWS)
        return min(so_far, max(len(self._ring) // 3, 1))

    def find(self, source: int | None, rows: range) -> tuple[int, int]:
        """Where the first of some rows lies in the ring, and how many lie there in order."""
        start, held = self._local.get((source, rows.start), self.capacity), 0
        for row, holder in zip(rows, self._holds[start : start + len(rows)], strict=False):
            if holder != (source, row):
                break
            held += 1
        return start, held

    def place(self, source: int | None, rows: range) -> tuple[range, int]:
        """Where some rows will lie, and how many of the first are there already.

        They are the section's if `source` is None, and otherwise that tensor's.
        """
        if source is None and rows.start in self.kept:
            return range(rows.start - self.kept.start, rows.stop - self.kept.start), len(rows)
        start, held = self.find(source, rows)
        if held < len(rows):
            if start + held != self._next or start + len(rows) > self.capacity:
                wraps = self._next + len(rows) > self.capacity
                start, held = self._ring.start if wraps else self._next, 0
            self._next = start + len(rows)
            for local, row in enumerate(rows[held:], start + held):
                self._holds[local], self._local[source, row] = (source, row), local
        return range(start, start + len(rows)), held


class TableSets:
    """The tables of each accumulator. Results of 16 bits take a pair: 0 and 1, or 2 and 3."""

    def __init__(self, section: Section[Block]) -> None:
        self.section = section
        self._holds: list[range | None] = [None] * TABLES
        self._least_recent_first = list(range(TABLES))

    @property
    def all_fit(self) -> bool:
        """Whether no block's would take the place of another's."""
        trial, blocks = TableSets(self.section), list(self.section.rows_of)
        loads = sum(len(trial.place(block)[1]) for block in blocks)
        return loads <= TABLES and not any(trial.place(block)[1] for block in blocks)

    def place(self, block: Block) -> tuple[range, list[Load]]:
        """The sets that a block's tables will be in, and the loads that put them there."""
        halves, count = self._halves(block), block.part.halves

        def lacking(first: int) -> list[tuple[int, range]]:
            return [(at, it) for at, it in enumerate(halves, first) if self._holds[at] != it]

        starts = (first for first in self._least_recent_first if first % count == 0)
        first, loads = min(starts, key=lambda it: len(lacking(it))), []
        for at, rows in lacking(first):
            self._holds[at] = rows
            loads.append(load_from_image(Target.TABLE, self.section, rows, at))
        self._least_recent_first.sort(key=lambda at: first <= at < first + count)
        return range(first, first + count), loads

    def _halves(self, block: Block) -> list[range]:
        rows = self.section.rows_of[block]
        return even_cuts(rows, len(rows) // block.part.halves)


def ring_rows(section: Section, capacity: int, spare: int = 0) -> int | None:
    """The rows that a section streams through, or None if it need not."""
    kept = _kept(section, capacity, spare)
    return capacity - len(kept) if kept.start else None


def _kept(section: Section, capacity: int, spare: int) -> range:
    needed = section.rows + section.computed * min(LEAST_RING, capacity // 2)
    return range(0 if needed <= capacity else max(section.rows - spare, 0), section.rows)


def load_from_image(target: Target, section: Section, rows: range, local: int) -> Load:
    """Of rows that are equally long. Its offset counts from the start of the program's data."""
    beats = section.beats(rows.start)
    offset = section.offset + section.starts[rows.start]
    # One long row where the count fits, as that makes the longest bursts.
    count, length = (1, len(rows) * beats)
    if length > max_count(Load, "beats"):
        count, length = len(rows), beats
    return Load(
        target=target,
        region=Region.IMAGE,
        offset=offset,
        beats=length,
        rows=count,
        stride=beats * (count > 1),
        local=local,
        six_bits=beats != section.row_beats,
    )
