"""From finished sums to the bytes that a job writes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dn_models.execution.fetch import PIXEL_CHANNELS
from dn_models.execution.memory import Addresses, Cells
from dn_models.execution.nest import PLANES, SUM_BYTES, Nest
from dn_models.geometry import NT_ELEMENTS, TABLE_ENTRIES
from dn_models.isa import Reduce

_LEAST_MANTISSA = 4
_SHIFT_BITS = 5


def results(
    nest: Nest, slots: Cells, scales: Cells, look_up: Callable[[Addresses], Cells]
) -> Cells:
    """`slots` are (groups, positions, accumulators), and `scales` (groups, 1, accumulators)."""
    job = nest.job
    sums = _across_nts(job.reduce, slots.values, np.add).astype(np.int64)
    doubts = np.maximum(_across_nts(job.reduce, slots.doubts, np.maximum), scales.doubts)
    scaled = sums * (_LEAST_MANTISSA + (scales.values >> _SHIFT_BITS & 3))
    shifted = scaled >> scales.values % (1 << _SHIFT_BITS)
    if job.wide:
        values = (scaled // _LEAST_MANTISSA).astype("<i4", order="C").view(np.uint8)
        doubts = doubts.repeat(SUM_BYTES, axis=2)
    elif job.planes:
        doubts = np.tile(doubts, PLANES)
        if job.use_table:
            indices = Cells(np.tile(shifted.clip(0, 255), PLANES), doubts)
            values, doubts = _looked_up(nest, indices, look_up)
        else:
            high, low = np.divmod(shifted.clip(0, 2**16 - 1), 256)
            values = np.concatenate((low, high), axis=2).astype(np.uint8)
    else:
        values = shifted.clip(0, 255)
        values = np.where(values < job.low, job.low, np.minimum(values, job.high))
        # With equal limits the sum does not matter.
        doubts *= job.low != job.high
        if job.use_table:
            values, doubts = _looked_up(nest, Cells(values, doubts), look_up)
        values, doubts = (_pooled(nest, each) for each in (values.astype(np.uint8), doubts))
    return Cells(*(each[..., nest.writes.written].ravel() for each in (values, doubts)))


def _looked_up(nest: Nest, indices: Cells, look_up: Callable[[Addresses], Cells]) -> Cells:
    """A second plane of indices reads the other table of the pair."""
    count = nest.hardware.accumulators
    plane, accumulator = np.divmod(np.arange(indices.values.shape[2]), count)
    tables = (nest.job.table ^ plane) * count + accumulator
    values, unknown = look_up(tables * TABLE_ENTRIES + indices.values)
    return Cells(values, np.where(indices.doubts, indices.doubts, unknown))


def _across_nts(reduce: int, slots: NDArray, combine: np.ufunc) -> NDArray:
    firsts, sums = slots[..., ::NT_ELEMENTS], slots.copy()
    if reduce == Reduce.ALL:
        sums[..., 0] = combine.reduce(firsts, axis=2, dtype=slots.dtype)
    elif reduce == Reduce.PAIR:
        for pair in range(firsts.shape[2] // 2):
            sums[..., NT_ELEMENTS * pair] = combine(
                firsts[..., 2 * pair], firsts[..., 2 * pair + 1]
            )
    return sums


def _pooled(nest: Nest, results: NDArray) -> NDArray:
    """Values and doubts pool alike."""
    job, line = nest.job, nest.hardware.line
    if channels := PIXEL_CHANNELS.get(job.pairs):
        pairs = results.reshape(*results.shape[:2], line // (2 * channels), 2, channels)
        halved = pairs.max(axis=3).reshape(*results.shape[:2], line // 2)
        results = np.concatenate((halved, results[..., line // 2 :]), axis=2)
    if job.pool_rows == 1:
        return results
    strips, down = job.groups * job.xs, len(nest.computing_ys)
    whole = results.reshape(strips, down, line)[:, : down - down % job.pool_rows]
    return whole.reshape(strips, down // job.pool_rows, job.pool_rows, line).max(axis=2)
