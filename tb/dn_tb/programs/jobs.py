"""Draw legal jobs, with every field over its whole range and results that are worth comparing."""

from dataclasses import replace
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

from dn_models import packing
from dn_models.execution.fetch import PIXEL_CHANNELS
from dn_models.execution.lanes import OFFSET_BITS, wiring
from dn_models.geometry import (
    ELEMENT_LANES,
    MAX_NTS,
    NT_ELEMENTS,
    NT_LANES,
    WIDE_PARTS,
    Hardware,
    ceil_div,
)
from dn_models.isa import COORDINATE_LIMIT, Feed, Job, Pairs, Reduce, max_count
from dn_tb.base import corners
from dn_tb.base.corners import pick
from dn_tb.programs.fields import LOOP_STEPS, below, width, with_noise

LONG_RINGS = (Feed.RING7, Feed.RING9)
SUMMED = (Reduce.NT, Reduce.PAIR, Reduce.ALL)
MANY_SLOTS = "slots"
"""In place of a loop's name: a job that goes through every slot."""

_READ_STEPS = ("group_step", "depth_step", "line_step", "y_step", "tap_step", "x_step")
_WRITE_STEPS = ("out_group_step", "out_x_step", "out_y_step")
_FIRST_ELEMENTS = 0x01010101
_RING_LANES = 196
_ROWS_FOR_EACH_UNDEFINED = 6
_BYTE_RMS = 147


def random_job(rng: Generator, hardware: Hardware, steps: int, long: str = "") -> Job:
    """One of at most about so many steps, unless the loop `long` is to have its largest count."""
    feed = pick(rng, [Feed.RUN, *Feed] if not long else list(Feed)[: Feed.RING7])
    reduce = pick(rng, SUMMED if feed in LONG_RINGS else [Reduce.EACH, *Reduce])
    if long and reduce == Reduce.MAX:  # The largest of so many bytes would always be 255.
        reduce = Reduce.EACH
    job = Job(
        feed=feed,
        reduce=reduce,
        shift=pick(rng, (0, 0, 1, 2, 3)),
        resume=int(rng.random() < 0.3),
        finish=int(bool(long) or rng.random() < 0.85),
        hold=int(rng.random() < 0.3),
        pad=below(rng, 256),
        gap=pick(rng, (0, 0, below(rng, 16))),
        w_row=below(rng, hardware.w_rows),
        param_row=below(rng, 1 << width(Job, "param_row")),
    )
    job = _with_results(rng, hardware, job)
    job = _with_loops(rng, hardware, job, steps, long)
    return with_noise(rng, _with_addresses(rng, hardware, job))


def _with_results(rng: Generator, hardware: Hardware, job: Job) -> Job:
    mask = pick(rng, (2**32 - 1, int(rng.integers(2**32)) | 1 << int(rng.integers(NT_ELEMENTS))))
    if job.feed in LONG_RINGS:
        mask = mask & _FIRST_ELEMENTS | 1
    job = replace(job, mask=mask, outbound=int(rng.integers(2)))
    # No scale suits the sums that other jobs have left in the slots.
    if rng.random() < (0.8 if job.resume else 0.25):
        return replace(job, wide=1, parts=pick(rng, (WIDE_PARTS, 1 + below(rng, WIDE_PARTS))))
    ends, anywhere = rng.integers((0, 192), (64, 256)), np.sort(rng.integers(256, size=2))
    low, high = pick(rng, ((0, 255), (0, 255), ends.tolist(), anywhere.tolist()))
    if rng.random() < 0.05:
        low, high = high, low
    pairs = [code for code, channels in PIXEL_CHANNELS.items() if 2 * channels <= hardware.line]
    return replace(
        job,
        low=low,
        high=high,
        use_table=int(rng.random() < 0.3),
        table=int(rng.integers(2)),
        pairs=pick(rng, [Pairs.NONE, Pairs.NONE, *pairs]),
        pool_rows=pick(rng, (1, 1, 1, 2, 1 + below(rng, max_count(Job, "pool_rows")))),
    )


def _with_loops(rng: Generator, hardware: Hardware, job: Job, steps: int, long: str) -> Job:
    oldest = int(wiring(job.feed, hardware.line).ages.max())
    # With too little fill a pass's first results are undefined, and the later ones are not.
    fill = pick(rng, (*[oldest] * 6, max(oldest, below(rng, 16)), below(rng, 16)))
    skip, pool_rows = pick(rng, (0, 0, 1, below(rng, 16))), job.pool_rows
    spoilt = ceil_div(max(oldest - fill, 0), (skip + 1) * pool_rows)
    result_rows = max(pick(rng, (1, 1, 2, 3)), _ROWS_FOR_EACH_UNDEFINED * spoilt)
    down = pool_rows * result_rows + below(rng, pool_rows)
    if long:
        job = replace(job, pool_rows=1)
        fill, skip, down = oldest, skip * (long == "ys"), 1
        if long != "ys":  # Each strip's fill would multiply the clocks.
            job, fill = replace(job, feed=Feed.RUN), 0
    counts = dict.fromkeys(LOOP_STEPS, 1)
    counts["ys"] = fill + (down - 1) * (skip + 1) + 1 + below(rng, skip + 1)
    if long == MANY_SLOTS:
        counts |= {"xs": hardware.slots // 2 - 1, "ys": 2, "depths": 2, "groups": 2}
    elif long:
        most = max_count(Job, long)
        counts[long] = most
        counts[pick(rng, [loop for loop in counts if loop not in (long, "ys")])] = 1 + (most < 2048)
    for loop in () if long else rng.permutation(list(counts)).tolist():
        room = steps // prod(counts.values())
        if room > 1 and rng.random() < 0.5:
            counts[loop] *= pick(rng, (2, min(3, room), 1 + below(rng, room)))
    return replace(job, fill=fill, skip=skip, **counts)


def _with_addresses(rng: Generator, hardware: Hardware, job: Job) -> Job:
    line = hardware.line
    wires = wiring(job.feed, line)
    reach = int(wires.places[wires.places < hardware.run].max())
    room = min(hardware.max_start, hardware.run - 1 - reach)
    # A window may start furthest into its run when no address is in the middle of a line.
    aligned = job.feed != Feed.DEPTHWISE and (room < line - 1 or rng.random() < 0.25)
    unit = line if aligned else 1
    fields: dict[str, Any] = {name: _step(rng, name) // unit * unit for name in _READ_STEPS}
    fields |= {name: _step(rng, name) for name in _WRITE_STEPS}
    job = replace(job, **fields)

    line_, y, tap, x = (below(rng, count) for count in (job.lines, job.ys, job.taps, job.xs))
    row_limit, row = _edge(rng, 2 * COORDINATE_LIMIT, 2)
    column_limit, column = _edge(rng, COORDINATE_LIMIT, reach + 1)
    row -= line_ * job.line_step + y * job.y_step
    column -= tap * job.tap_step + x * job.x_step
    base = below(rng, 1 << width(Job, "base"))
    furthest = max(room - (line - unit), 0)
    starts = [below(rng, furthest + 1) for _ in range(hardware.nts - 1)]
    starts += rng.integers(1 << OFFSET_BITS, size=MAX_NTS - hardware.nts).tolist()
    return replace(
        job,
        row=row,
        column=column,
        row_limit=row_limit,
        column_limit=column_limit,
        base=base - (base + row + column) % unit,
        offsets=sum(start << OFFSET_BITS * n for n, start in enumerate(starts)),
        out_base=below(rng, 1 << width(Job, "out_base")),
    )


def _step(rng: Generator, name: str) -> int:
    size = pick(rng, (64, 64, 1 << width(Job, name)))
    return below(rng, size) * pick(rng, (1, 1, -1))


def _edge(rng: Generator, most: int, near: int) -> tuple[int, int]:
    """A limit, and a coordinate for one step: inside, or at either edge of the padding."""
    limit = max(below(rng, 2 * COORDINATE_LIMIT), 1)
    inside, jitter = int(rng.integers(min(limit, most))), int(rng.integers(near))
    return limit, pick(rng, (inside, inside, inside, -jitter, min(limit, most) - 1 - jitter))


def random_weights(rng: Generator, hardware: Hardware, rows: int, job: Job) -> bytes:
    """Any codes, PSI values or not. A lane that the job's feed leaves without a byte gets 0."""
    if job.feed not in LONG_RINGS:
        return rng.bytes(len(packing.pack_weights([0] * hardware.lanes, hardware)) * rows)
    weights = rng.choice(corners.weight_range(hardware.weight_bits), (rows, hardware.nts, NT_LANES))
    weights[..., _RING_LANES + 2 * (job.feed == Feed.RING9) :] = 0
    return packing.pack_weights(weights, hardware)


def random_params(rng: Generator, hardware: Hardware, rows: int, job: Job) -> bytes:
    """Biases and scales that spread most of the job's sums over the bytes, and a few at random."""
    shape, passes = (rows, hardware.accumulators), job.lines * job.taps * job.depths
    weight_rms = 2**hardware.weight_bits / sqrt(12)
    spread = _BYTE_RMS * weight_rms * sqrt(ELEMENT_LANES) * passes ** (1 if job.hold else 0.5)
    spreads = np.full(shape, spread * 16**job.shift)
    spreads[:, ::NT_ELEMENTS] *= 4 if job.reduce in SUMMED else 1
    mantissas = rng.integers(4, 8, shape)
    shifts = np.log2(spreads.clip(max=2**30) * mantissas / 48).round().astype(np.int64)
    if job.reduce == Reduce.MAX:
        shifts[:] = 3
    biases = (rng.uniform(96, 160, shape) * 2.0**shifts / mantissas).astype(np.int64)
    scales = (mantissas - 4) * 32 + shifts + 128 * rng.integers(2, size=shape)
    wild = rng.random(shape) < (1 if job.wide else 0.1)
    biases[wild] = corners.accumulators(rng, int(wild.sum()))
    scales[wild] = rng.integers(256, size=wild.sum())
    return packing.pack_params(biases, scales, hardware)
