"""A job's loop nest: where each step reads, where each result goes, and on which clock."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dn_models.geometry import WIDE_PARTS, Hardware
from dn_models.isa import Job

Numbers = NDArray[np.int64]

SUM_BYTES = 4
PLANES = 2
_COORDINATES = 1 << 20


class Reads(NamedTuple):
    """Each of shape (passes, steps). `rows` are unsigned and `columns` signed."""

    addresses: Numbers
    rows: Numbers
    columns: Numbers
    clocks: Numbers


class Writes(NamedTuple):
    """Each byte that a job writes, in order. `written` picks them from a result's bytes."""

    addresses: Numbers
    clocks: Numbers
    written: NDArray[np.bool_]


class Nest:
    """Passes are numbered through all the groups, and clocks from the job's first.

    The counts cost nothing to work out, however long the job is.
    """

    def __init__(self, job: Job, hardware: Hardware) -> None:
        self.job, self.hardware = job, hardware
        self.group_passes = job.lines * job.taps * job.depths
        self.passes = job.groups * self.group_passes
        self.pass_steps = job.xs * job.ys
        self.computing_ys = [
            y for y in range(job.fill, job.ys) if not (y - job.fill) % (job.skip + 1)
        ]
        self.positions = job.xs * len(self.computing_ys)
        self._extra_parts = job.parts - 1 if job.finish else 0
        self._group_clocks = (
            self.group_passes * self.pass_steps + self._extra_parts * self.positions
        )

    @property
    def computing_steps(self) -> int:
        return self.passes * self.positions

    @property
    def filling_steps(self) -> int:
        return self.passes * (self.pass_steps - self.positions)

    @property
    def clocks(self) -> int:
        return self.job.groups * self._group_clocks

    @property
    def wide_clocks(self) -> int:
        """Those that parts take, after the first of each result."""
        return self.clocks - self.passes * self.pass_steps

    @property
    def defined(self) -> bool:
        """Whether the specification says what this mixture of options writes."""
        job = self.job
        pooled = (job.wide or job.planes) and (job.pairs or job.pool_rows > 1)
        clash = job.use_table if job.wide else job.parts > PLANES
        return not (job.finish and (pooled or clash))

    @cached_property
    def computing(self) -> Numbers:
        """The steps of a pass that compute."""
        strips = np.arange(self.job.xs)[:, None] * self.job.ys
        return (strips + np.array(self.computing_ys, np.int64)).ravel()

    def weight_rows(self, passes: Numbers) -> Numbers:
        return (self.job.w_row + passes * (not self.job.hold)) % self.hardware.w_rows

    def param_rows(self) -> Numbers:
        return (self.job.param_row + np.arange(self.job.groups)) % self.hardware.param_rows

    def reads(self, passes: Numbers) -> Reads:
        job = self.job
        loops = (job.groups, job.lines, job.taps, job.depths)
        group, line, tap, depth = np.unravel_index(passes[:, None], loops)
        x, y = np.divmod(np.arange(self.pass_steps), job.ys)
        rows = (job.row + line * job.line_step + y * job.y_step) % _COORDINATES
        columns = job.column + tap * job.tap_step + x * job.x_step
        columns = (columns + _COORDINATES // 2) % _COORDINATES - _COORDINATES // 2
        addresses = job.base + group * job.group_step + depth * job.depth_step + rows + columns
        return Reads(addresses % self.hardware.fmap_bytes, rows, columns, self._clocks(passes))

    @cached_property
    def writes(self) -> Writes:
        job, hardware = self.job, self.hardware
        lanes = np.arange(hardware.accumulators)
        written = (job.mask >> lanes & 1).astype(bool) & bool(job.finish)
        if job.wide:
            written &= lanes < job.parts * hardware.line // WIDE_PARTS
            written = written.repeat(SUM_BYTES)
        elif job.planes:
            written = np.tile(written, PLANES)
        parts, within = np.divmod(np.flatnonzero(written), hardware.line)
        offsets = parts * (job.plane_step if job.planes else hardware.line) + within
        down = len(self.computing_ys) // job.pool_rows
        group, x, n = np.indices((job.groups, job.xs, down), sparse=True)
        starts = job.out_base + group * job.out_group_step + x * job.out_x_step + n * job.out_y_step
        size = hardware.out_bytes if job.outbound else hardware.fmap_bytes
        closing = self.computing.reshape(job.xs, -1)[:, job.pool_rows - 1 :: job.pool_rows]
        clocks = self._clocks((group.ravel() + 1) * self.group_passes - 1)[:, closing]
        return Writes(
            ((starts[..., None] + offsets) % size).ravel(),
            (clocks[..., None] + parts).ravel(),
            written,
        )

    def _clocks(self, passes: Numbers) -> Numbers:
        group, within = np.divmod(passes[:, None], self.group_passes)
        steps = np.arange(self.pass_steps)
        delays = np.searchsorted(self.computing, steps) * self._extra_parts
        last = within == self.group_passes - 1
        return group * self._group_clocks + within * self.pass_steps + steps + last * delays
