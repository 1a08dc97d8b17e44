"""Find what each instruction must wait for.

Instructions go into five queues. Each finishes in its own order, so an instruction's needs are five
counts. Between two jobs there is no waiting, only a gap of a few clocks where one reads what the
other has just written.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.buffers import Allocation
from digital_neuron.schedule.operations import overlap
from digital_neuron.schedule.tasks import Queue, Task
from digital_neuron.schedule.tiles import Results
from dn_models.geometry import (
    BEAT,
    TABLES,
    WORD,
    Hardware,
    ceil_div,
    round_up,
)
from dn_models.isa import Instruction, Job, Region, Transfer

_MAX_CELLS = 2**14
"""A larger buffer in memory is followed in cells of several beats. That can only add waits."""


class Space(Enum):
    """A memory that instructions share. Cells are rows for coefficients, and beats otherwise."""

    FEATURES = auto()
    OUTBOUND = auto()
    WEIGHTS = auto()
    PARAMS = auto()
    TABLE = auto()
    SCRATCH = auto()
    OUTPUT = auto()


Cells = tuple[Space, range | NDArray[np.int64]]
_LOADED_BY = {Space.FEATURES: Queue.FEATURES, Space.TABLE: Queue.TABLES}
_WRITABLE = {Region.SCRATCH: Space.SCRATCH, Region.OUTPUT: Space.OUTPUT}


class Tasks:
    """Collects instructions in an order that would be correct if each ran alone."""

    def __init__(self, hardware: Hardware, allocation: Allocation) -> None:
        self.queues: tuple[list[Task], ...] = tuple([] for _ in Queue)
        self.layer = 0
        """The one that the next instructions work for."""
        sizes = {
            Space.FEATURES: hardware.fmap_bytes // BEAT,
            Space.OUTBOUND: hardware.out_bytes // BEAT,
            Space.WEIGHTS: hardware.w_rows,
            Space.PARAMS: hardware.param_rows,
            Space.TABLE: TABLES,
        }
        self._cell_beats = {}
        for region, space in _WRITABLE.items():
            beats = allocation.extent(region) // BEAT
            self._cell_beats[space] = max(ceil_div(beats, _MAX_CELLS), 1)
            sizes[space] = ceil_div(beats, self._cell_beats[space])
        # For each queue and cell, how many of the queue's tasks it takes to include its last use.
        self._written = {
            space: np.zeros((len(Queue), size), np.int32) for space, size in sizes.items()
        }
        self._read = {
            space: np.zeros((len(Queue), size), np.int32) for space, size in sizes.items()
        }
        self._writers: dict[Space, set[int]] = {space: set() for space in sizes}
        self._readers: dict[Space, set[int]] = {space: set() for space in sizes}

    def add(
        self,
        queue: Queue,
        instruction: Instruction,
        reads: Iterable[Cells],
        writes: Iterable[Cells],
        results: Results | None = None,
    ) -> None:
        count, needs = len(self.queues[queue]) + 1, [0] * len(Queue)
        written, read = (self._written, self._writers), (self._read, self._readers)
        for accesses, (marks, users), conflicts in (
            (reads, read, [written]),
            (writes, written, [written, read]),
        ):
            for space, cells in accesses:
                at = slice(cells.start, cells.stop) if isinstance(cells, range) else cells
                for earlier, others in conflicts:
                    for other in others[space] - {queue}:
                        last = int(earlier[space][other, at].max(initial=0))
                        needs[other] = max(needs[other], last)
                marks[space][queue, at] = count
                users[space].add(queue)
        serial = sum(map(len, self.queues))
        self.queues[queue].append(Task(instruction, self.layer, tuple(needs), serial, results))

    def add_load(self, load: Transfer, space: Space, cells: range) -> None:
        self.add(_LOADED_BY.get(space, Queue.ROWS), load, self._in_memory(load), [(space, cells)])

    def add_store(self, store: Transfer, beats: range) -> None:
        self.add(Queue.STORES, store, [(Space.OUTBOUND, beats)], self._in_memory(store))

    def _in_memory(self, transfer: Transfer) -> list[Cells]:
        if (space := _WRITABLE.get(Region(transfer.region))) is None:
            return []
        size, start = self._cell_beats[space], transfer.offset
        if transfer.stride < transfer.beats + 2 * size:
            return [(space, range(start // size, ceil_div(start + transfer.extent, size)))]
        # One stripe's rows lie between another's, and must not wait for them.
        rows = start + transfer.stride * np.arange(transfer.rows)
        beats = np.append(np.arange(0, transfer.beats, size), transfer.beats - 1)
        return [(space, np.add.outer(rows, beats).ravel() // size)]


class Gaps:
    """Follows the results still in the pipeline, as if every job started as soon as it may."""

    def __init__(self, hardware: Hardware) -> None:
        self._size, self._distance = hardware.fmap_bytes, hardware.pipeline.visible_after
        self._now = 0
        self._recent: list[tuple[int, Job, range]] = []  # first clock, job, beats written

    def before(self, job: Job, span: int, read: Sequence[range], written: range) -> int:
        """The empty clocks that the next job needs, if each of its steps uses `span` bytes.

        `read` and `written` bound the beats of the feature map that it uses. A read that meets a
        write spoils the whole word, so writes count in whole words.
        """
        distance = self._distance
        writes = [
            (start + step, address // WORD * WORD, round_up(address % WORD + count, WORD))
            for start, other, beats in self._recent
            if any(overlap(beats, some) for some in read)
            for count in [other.mask.bit_length()]
            for step, address in _last_writes(other, distance)
        ]
        gap = 0
        for step, address in _first_reads(job, distance) if writes else ():
            for clock, first, count in writes:
                if (first - address) % self._size < span or (address - first) % self._size < count:
                    gap = max(gap, clock + distance - self._now - step)
        self._recent.append((self._now + gap, job, written))
        self._now += gap + job.clocks
        self._recent = [it for it in self._recent if it[0] + it[1].clocks + distance > self._now]
        return gap


def _indices(job: Job, step: int) -> list[int]:
    """Group, line, tap, depth, x and y."""
    found = []
    for count in (job.ys, job.xs, job.depths, job.taps, job.lines, job.groups):
        step, index = divmod(step, count)
        found.append(index)
    return found[::-1]


def _first_reads(job: Job, steps: int) -> Iterator[tuple[int, int]]:
    for step in range(min(job.steps, steps)):
        group, line, tap, depth, x, y = _indices(job, step)
        row = job.row + line * job.line_step + y * job.y_step
        if 0 <= row < job.row_limit:
            within = job.base + group * job.group_step + depth * job.depth_step
            yield step, within + row + job.column + tap * job.tap_step + x * job.x_step


def _last_writes(job: Job, steps: int) -> Iterator[tuple[int, int]]:
    """Each with the clock of its step. A result's high bytes take a clock more."""
    clock = job.clocks
    for step in reversed(range(max(job.steps - steps, 0), job.steps)):
        group, line, tap, depth, x, y = _indices(job, step)
        last_pass = (line + 1, tap + 1, depth + 1) == (job.lines, job.taps, job.depths)
        if last_pass and y in job.written_rows:
            within = job.out_base + group * job.out_group_step
            address = within + x * job.out_x_step + job.written_rows.index(y) * job.out_y_step
            if job.planes:
                clock -= 1
                yield clock, address + job.plane_step
            yield clock - 1, address
        clock -= 1
