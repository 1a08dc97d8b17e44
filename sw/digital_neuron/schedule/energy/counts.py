"""How often a job uses each memory and each stage. A test holds the RTL to these counts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dn_models.geometry import NT_ELEMENTS, WORD, Hardware
from dn_models.isa import COORDINATE_LIMIT, Feed, Job, Reduce


class Counts(NamedTuple):
    """Those of one job alone. Its first step may also be chained to the job before."""

    computing: int
    """Steps."""
    used_words: int
    """Words of the runs that hold some of the span."""
    read_words: int
    """Those of them that reach into the image."""
    weight_rows: int
    bias_rows: int
    scale_rows: int
    summing_nts: int
    chained: int
    """Steps that take their sums straight from the step before, and not from the slots."""
    near: int
    """Those that do so from two clocks before, which only the deep pipeline needs."""
    slot_reads: int
    slot_writes: int
    """In each NT that sums."""
    results: int
    result_nts: int
    """Those whose sums go on to be scaled."""
    writes: int


def job_counts(job: Job, hardware: Hardware) -> Counts:
    down = job.result_rows
    passes, positions = job.groups * job.passes, job.xs * len(down)
    computing, a_pass_a_group = passes * positions, job.groups * positions
    chained, near = forwarded_steps(job, hardware)
    results = job.finish * a_pass_a_group
    summing = max(hardware.nts // 2, 1) if job.reduce == Reduce.FOLD else hardware.nts
    crossing = job.pairs or job.reduce in (Reduce.PAIR, Reduce.ALL)
    masks = [(job.mask >> NT_ELEMENTS * nt) % 2**NT_ELEMENTS for nt in range(summing)]
    return Counts(
        computing,
        *_words(job, hardware),
        weight_rows=job.weight_rows,
        bias_rows=0 if job.resume else job.groups,
        scale_rows=job.finish * job.groups,
        summing_nts=summing,
        chained=chained,
        near=near,
        slot_reads=computing - chained - near - (0 if job.resume else a_pass_a_group),
        slot_writes=computing - chained - (0 if job.keep else results),
        results=results,
        result_nts=summing if crossing else sum(map(bool, masks)),
        writes=job.finish * job.groups * job.xs * len(job.written_rows),
    )


def forwarded_steps(job: Job, hardware: Hardware) -> tuple[int, int]:
    """The steps that come one clock, and two, after another on their slot. They open a pass."""
    down, turns = job.result_rows, job.groups * (job.passes - 1)
    if not down or not turns:
        return 0, 0
    slots, idle = job.xs * len(down) % hardware.slots, job.ys - 1 - down[-1] + down[0]
    chained, near = turns * (slots == 1 and idle == 0), turns * (slots == 1 and idle == 1)
    if slots == 2 and idle == 0 and len(down) == job.ys:
        # A result in several parts holds up the step after it.
        near = 2 * turns - job.groups * (job.finish and job.parts > 1)
    return chained, near * hardware.deep_pipeline


def _words(job: Job, hardware: Hardware) -> tuple[int, int]:
    """Steps that have the same column, and the same place in a line, are counted together."""
    line, wrap = hardware.line, 2 * COORDINATE_LIMIT
    rows = _grid(job.row, (job.lines, job.line_step), (job.ys, job.y_step)) % wrap
    columns = _grid(job.column, (job.taps, job.tap_step), (job.xs, job.x_step))
    columns = (columns + COORDINATE_LIMIT) % wrap - COORDINATE_LIMIT
    bases = _grid(job.base, (job.groups, job.group_step), (job.depths, job.depth_step))

    def by_place(some_rows: NDArray[np.int64]) -> NDArray[np.int64]:
        of_bases, of_rows = (np.bincount(it % line, minlength=line) for it in (bases, some_rows))
        return np.append(np.convolve(of_bases, of_rows), 0).reshape(2, line).sum(axis=0)

    every, inside = by_place(rows), by_place(rows[rows < job.row_limit])
    (places,) = every.nonzero()
    at = (places[:, None] + columns) % line
    start = at * (job.feed != Feed.DEPTHWISE)
    first, past = start // WORD, -(-np.minimum(start + job.span, hardware.run) // WORD)
    image = at - columns
    read = np.minimum(past, -(-(image + job.column_limit) // WORD))
    read -= np.maximum(first, image // WORD)
    return (
        int(every[places] @ (past - first).sum(axis=1)),
        int(inside[places] @ np.maximum(read, 0).sum(axis=1)),
    )


def _grid(start: int, outer: tuple[int, int], inner: tuple[int, int]) -> NDArray[np.int64]:
    """Every value that two loops, each a count and a step, give."""
    steps = (np.arange(count) * step for count, step in (outer, inner))
    return start + np.add.outer(*steps).ravel()
