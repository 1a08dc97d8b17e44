"""The geometry of a cascade: how far each of its operations gets in each stripe.

A stripe is a few columns of the full height, since a sweep goes down the image and would have to
fill the X-bus again at any cut between rows. The first operation moves on by a fixed number of
columns, and each of the others then does all that its inputs allow. Nothing is computed twice.

An inner tensor lies in a rolling buffer, whose row pitch has room for only the columns that are
still needed. Column x + n of a row then falls on column x of the next, which is dead by that time:

    pitch of 3 columns    row 0    0 1 2 3 4 5
                          row 1          0 1 2 3 4 5

A cascade's weights must all be on chip. If they are too many, and every operation after the first
works channel by channel, it goes through its stripes once for each slab of the channels.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from math import lcm

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.buffers import Chain, Columns, Progress, Reach, RollingBuffer
from digital_neuron.schedule.layout import ALIGNMENT
from digital_neuron.schedule.mapping import Plan
from digital_neuron.schedule.operations import Operation
from dn_models.geometry import ceil_div, round_up

MAX_OPERATIONS = 16
_MAX_STRIPES = 128
_NEVER = np.iinfo(np.int32).max


def reach(operation: Operation, source: int) -> Reach:
    """Which columns of a source the operation reads."""
    width, pool = operation.shape[1], operation.pool[1]
    first, last = np.full(width + 1, _NEVER), np.full(width, -_NEVER)
    for part in operation.parts:
        columns = part.area.columns
        at = slice(columns.start, min(columns.stop, width), columns.step)
        for window in {it.window for it in part.factors if it.source == source}:
            left = np.arange(len(columns)) * pool * window.stride[1] - window.pads[1]
            right = left + (pool - 1) * window.stride[1] + window.extent(1) - 1
            first[at], last[at] = np.minimum(first[at], left), np.maximum(last[at], right)
    return Reach(np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(last))


class Chains:
    """Finds the cascades that are worth pricing."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._hardware = plan, plan.cost.hardware
        self._reaches: dict[int, dict[int, Reach]] = {}
        self._most_rows = self._hardware.w_rows * 15 // 16  # a ring loses a little where it wraps

    def starting_at(self, first: int) -> Iterator[Chain]:
        """The operation alone and, if its result is large, every longer chain at a few widths."""
        yield Chain(range(first, first + 1))
        operation = self._plan.operations[first]
        size, width = self._plan.layouts[operation.output].size, operation.shape[1]
        if self._is_small(operation.output) or not self._has_stripes(operation):
            return
        wanted = {ceil_div(width, 4), ceil_div(width, 2)}
        wanted |= {1 << power for power in range(max(width.bit_length() - 2, 0))}
        for columns in sorted({round_up(it, self._pixels(first)) for it in wanted}):
            few_enough = width / _MAX_STRIPES <= columns < width
            if few_enough and size * columns / width <= self._hardware.fmap_bytes:
                yield from self.grown(first, columns)
                for slabs in self._slabs(first):
                    yield from self.grown(first, columns, slabs)

    def grown(self, first: int, columns: int, slabs: tuple[range, ...] = ()) -> Iterator[Chain]:
        """Longer and longer chains, while they fit on chip and leave a large result to be read."""
        plan, hardware = self._plan, self._hardware
        width = plan.operations[first].shape[1]
        stripes = ceil_div(width, columns) * 3 // 2 + MAX_OPERATIONS
        pace = np.arange(1, stripes + 1) * columns / width
        chain, rows, groups = Chain(range(first, first), slabs=slabs), 0.0, 0.0
        share = len(slabs[0]) / plan.operations[first].shape[2] if slabs else 1
        for index in range(first, min(first + MAX_OPERATIONS, len(plan.operations))):
            operation = plan.operations[index]
            rows += plan.estimates[index].weight_rows * share
            groups += plan.estimates[index].groups * share
            if rows > self._most_rows or groups > hardware.param_rows:
                return
            if not self._has_stripes(operation) or (slabs and not self._has_slabs(index, first)):
                return
            pixels = self._pixels(index)
            longer = self._extended(chain, pace, pixels)
            if longer.buffer_bytes > hardware.fmap_bytes:
                return
            # The last result may be stored, and so must be cut between beats.
            if longer.rolling:
                grain = lcm(pixels, plan.layouts[operation.output].beat_columns)
                yield longer if grain == pixels else self._extended(chain, pace, grain)
            made = (it.operation.output for it in longer.progress)
            unread = (tensor for tensor in made if plan.last_use[tensor] > index)
            if operation.output in plan.must_leave or all(map(self._is_small, unread)):
                return
            chain = longer

    def _slabs(self, first: int) -> Iterator[tuple[range, ...]]:
        """The fewest slabs with which this operation and the next fit the w bank, and one more."""
        rows = sum(estimate.weight_rows for estimate in self._plan.estimates[first : first + 2])
        channels = range(self._plan.operations[first].shape[2])
        fewest = max(ceil_div(rows, self._most_rows), 1)
        sizes = {round_up(ceil_div(len(channels), it), ALIGNMENT) for it in (fewest, fewest + 1)}
        for size in sorted(sizes) if fewest > 1 else ():
            if size < len(channels):
                yield tuple(range(start, start + size) for start in channels[::size])

    def _has_slabs(self, index: int, first: int) -> bool:
        """Whether an operation can follow `first` a slab at a time."""
        operation, leader = self._plan.operations[index], self._plan.operations[first]
        if index == first:
            return all(part.first_channel == 0 for part in operation.parts)
        # A slab of a rolling buffer must be whole planes.
        before = self._plan.layouts[self._plan.operations[index - 1].output]
        alike = operation.by_channel and operation.shape[2] == leader.shape[2]
        return alike and ALIGNMENT % before.plane_channels == 0

    def _is_small(self, tensor: int) -> bool:
        """Such a tensor can stay on chip whole, so no cascade is needed to keep it there."""
        return self._plan.layouts[tensor].size <= self._hardware.fmap_bytes // 4

    def _pixels(self, index: int) -> int:
        """Those that a step makes."""
        operation = self._plan.operations[index]
        return self._plan.estimates[index].unrolling.windows * operation.spread // operation.pool[1]

    def _has_stripes(self, operation: Operation) -> bool:
        viewed = any(operand.view for part in operation.parts for operand in part.operands)
        # A stripe of the next state would fall on columns of the old that others have yet to read.
        return operation.shape[1] > 1 and not (
            viewed or operation.output in self._plan.state.offsets
        )

    def _extended(self, chain: Chain, pace: NDArray[np.float64], grain: int) -> Chain:
        """`chain` and the next operation. `pace` is the share of the width done at each stripe."""
        index = chain.operations.stop
        operation = self._plan.operations[index]
        if index not in self._reaches:
            self._reaches[index] = {it: reach(operation, it) for it in operation.sources}
        reaches, width = self._reaches[index], operation.shape[1]
        makers = {it.operation.output: it for it in chain.progress}
        inner = [source for source in operation.sources if source in makers]
        allowed = [_allowed(reaches[source].last, makers[source]) for source in inner]
        ends = reduce(np.minimum, allowed) if inner else np.rint(pace * width).astype(np.int64)
        ends = ends // grain * grain
        ends[-1] = max(ends[-1], width)
        progress = (*chain.progress, Progress(operation, ends, reaches))
        rolling = dict(chain.rolling)
        for source in inner:
            if self._plan.last_use[source] == index:
                made = chain.operations[progress.index(makers[source])]
                life = range(made, index + 1)
                rolling[source] = self._buffer(makers[source], progress, life, chain.slabs)
        return Chain(range(chain.operations.start, index + 1), progress, rolling, chain.slabs)

    def _buffer(
        self, maker: Progress, every: tuple[Progress, ...], life: range, slabs: tuple[range, ...]
    ) -> RollingBuffer:
        tensor = maker.operation.output
        oldest = reduce(np.minimum, (it.oldest(tensor) for it in every if tensor in it.reaches))
        columns = max(int((maker.ends - oldest).max()), maker.width)
        whole = self._plan.layouts[tensor]
        layout = replace(whole, row_pitch=columns * whole.pixel_pitch)
        if slabs:
            layout = replace(layout, shape=(*whole.shape[:2], len(slabs[0])))
        if (oldest >= maker.starts).all():
            return RollingBuffer(layout, layout.size, life)
        drift = whole.row_pitch - layout.row_pitch
        return RollingBuffer(layout, round_up(layout.size + drift, ALIGNMENT), None)


def _allowed(last: Columns, maker: Progress) -> Columns:
    """How many output columns have all their input, after each of the maker's stripes."""
    beyond = np.maximum(maker.unclipped - last[-1] - 1, 0) * len(last) // maker.operation.shape[1]
    return np.searchsorted(last, maker.unclipped) + beyond
