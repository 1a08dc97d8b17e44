"""Find what each instruction must wait for.

Loads, stores and jobs each finish in their own order, so an instruction's needs are three counts.
Between two jobs there is no waiting, only a gap of a few clocks where one reads what the other has
just written.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from digital_neuron.schedule.hardware import READ_STAGE, WRITE_STAGE
from digital_neuron.schedule.isa import Instruction, Job, Opcode

UNITS = (Opcode.LOAD, Opcode.STORE, Opcode.JOB)


class Space(Enum):
    """A memory that instructions share. Cells are rows for coefficients, and beats otherwise."""

    FEATURES = auto()
    OUTBOUND = auto()
    WEIGHTS = auto()
    PARAMS = auto()
    TABLE = auto()
    SCRATCH = auto()


Cells = tuple[Space, range]


@dataclass(frozen=True)
class Task:
    """An instruction, and how many of the loads, stores and jobs must be finished before it."""

    instruction: Instruction
    layer: int
    needs: tuple[int, ...]


class Tasks:
    """Collects instructions in an order that would be correct if each ran alone."""

    def __init__(self, sizes: Mapping[Space, int]) -> None:
        self.queues: tuple[list[Task], ...] = ([], [], [])
        # For each unit and cell, how many of the unit's tasks it takes to include its last use.
        self._written = {space: np.zeros((3, size), np.int32) for space, size in sizes.items()}
        self._read = {space: np.zeros((3, size), np.int32) for space, size in sizes.items()}

    def add(
        self, instruction: Instruction, layer: int, reads: Iterable[Cells], writes: Iterable[Cells]
    ) -> None:
        unit = UNITS.index(Opcode(instruction.opcode))
        count = len(self.queues[unit]) + 1
        needs = np.zeros(3, np.int32)
        for accesses, marks, conflicts in (
            (reads, self._read, [self._written]),
            (writes, self._written, [self._written, self._read]),
        ):
            for space, cells in accesses:
                for earlier in conflicts:
                    used = earlier[space][:, cells.start : cells.stop]
                    needs = np.maximum(needs, used.max(axis=1, initial=0))
                marks[space][unit, cells.start : cells.stop] = count
        needs[unit] = 0
        self.queues[unit].append(Task(instruction, layer, tuple(needs.tolist())))


DISTANCE = WRITE_STAGE - READ_STAGE + 1
"""A step sees what was written by a step at least this many clocks before it."""


class Gaps:
    """Follows the results still in the pipeline, as if every job started as soon as it may."""

    def __init__(self, fmap_bytes: int) -> None:
        self._size = fmap_bytes
        self._now = 0
        self._writes: list[tuple[int, int, int]] = []  # clock, address, bytes

    def before(self, job: Job, span: int) -> int:
        """The empty clocks that the next job needs, if each of its steps uses `span` bytes."""
        gap = 0
        for step, address in _first_reads(job) if self._writes else ():
            for clock, written, count in self._writes:
                if (written - address) % self._size < span or (
                    address - written
                ) % self._size < count:
                    gap = max(gap, clock + DISTANCE - self._now - step)
        start = self._now + gap
        self._now = start + job.clocks
        count = job.mask.bit_length()
        self._writes += ((start + step, address, count) for step, address in _last_writes(job))
        self._writes = [write for write in self._writes if write[0] + DISTANCE > self._now]
        return gap


def _indices(job: Job, step: int) -> list[int]:
    """Group, line, tap, depth, x and y."""
    found = []
    for count in (job.ys, job.xs, job.depths, job.taps, job.lines, job.groups):
        step, index = divmod(step, count)
        found.append(index)
    return found[::-1]


def _first_reads(job: Job) -> Iterator[tuple[int, int]]:
    for step in range(min(job.steps, DISTANCE)):
        group, line, tap, depth, x, y = _indices(job, step)
        row = job.row + line * job.line_step + y * job.y_step
        if 0 <= row < job.row_limit:
            within = job.base + group * job.group_step + depth * job.depth_step
            yield step, within + row + job.column + tap * job.tap_step + x * job.x_step


def _last_writes(job: Job) -> Iterator[tuple[int, int]]:
    if job.outbound or not job.finish:
        return
    for step in range(max(job.steps - DISTANCE, 0), job.steps):
        group, line, tap, depth, x, y = _indices(job, step)
        last_pass = (line + 1, tap + 1, depth + 1) == (job.lines, job.taps, job.depths)
        if last_pass and y in job.written_rows:
            within = job.out_base + group * job.out_group_step
            yield step, within + x * job.out_x_step + job.written_rows.index(y) * job.out_y_step
