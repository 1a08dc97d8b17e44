"""Cascades, and the buffers in which tensors lie. memory/stripes.py explains rolling buffers."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Layouts, Plan
from digital_neuron.schedule.operations import Operation
from dn_models.geometry import ceil_div
from dn_models.isa import Region

Columns = NDArray[np.int64]


class Reach(NamedTuple):
    """For each output column, the first input column that it or any later one reads, and the last
    that it or any earlier one does. Padding counts. `first` has one more entry, for the end."""

    first: Columns
    last: Columns


@dataclass(frozen=True, eq=False)
class Progress:
    """One operation's way across its output."""

    operation: Operation
    unclipped: Columns
    """The columns done after each stripe. It runs on past the edge, as if padding were made too,
    so that the last stripes are no wider than the others."""
    reaches: dict[int, Reach]

    @cached_property
    def ends(self) -> Columns:
        return np.minimum(self.unclipped, self.operation.shape[1])

    @cached_property
    def starts(self) -> Columns:
        return np.concatenate(([0], self.ends[:-1]))

    @cached_property
    def stripes(self) -> int:
        """Those in which it has work."""
        return int(np.count_nonzero(self.ends - self.starts))

    @cached_property
    def width(self) -> int:
        """Of its widest stripe."""
        return int((self.ends - self.starts).max())

    def oldest(self, source: int) -> Columns:
        """The first column of a source that it still needs, as each stripe begins."""
        return np.maximum(self.reaches[source].first[self.starts], 0)

    @cached_property
    def columns_read(self) -> dict[int, int]:
        """Of each source in all stripes together, counting again those that two stripes share."""
        busy = self.ends > self.starts
        return {
            source: int((np.maximum(last[self.ends - 1] + 1 - self.oldest(source), 0) * busy).sum())
            for source, (_, last) in self.reaches.items()
        }


class RollingBuffer(NamedTuple):
    """The buffer of a tensor that is made and used up within one cascade."""

    layout: Layout
    size: int
    transient: range | None
    """If every stripe's columns are used up in that stripe: the operations that it lives for.
    Each stripe then starts at the buffer's first byte, and at other times the space is free."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Consecutive operations that could run as one cascade. One alone has a single stripe."""

    operations: range
    progress: tuple[Progress, ...] = ()
    rolling: dict[int, RollingBuffer] = field(default_factory=dict)
    slabs: tuple[range, ...] = ()
    """The channels of each time through the stripes, if one does not do them all."""

    @cached_property
    def offsets(self) -> dict[int, int]:
        """Where each rolling buffer starts in the cascade's workspace: first fit, by live range."""
        placed: list[tuple[int, int, range]] = []
        offsets = {}
        in_order = sorted(self.rolling.items(), key=lambda it: (bool(it[1].transient), -it[1].size))
        for tensor, (_, size, transient) in in_order:
            life, at = transient or self.operations, 0
            for start, stop, other in sorted(placed, key=lambda it: it[0]):
                if other.start < life.stop and life.start < other.stop and start < at + size:
                    at = max(at, stop)
            placed.append((at, at + size, life))
            offsets[tensor] = at
        return offsets

    def weight_rows(self, plan: Plan) -> int:
        """Those that must be on chip together."""
        rows = sum(plan.estimates[index].weight_rows for index in self.operations)
        return ceil_div(rows, len(self.slabs) or 1) if self.progress else 0

    @cached_property
    def buffer_bytes(self) -> int:
        return max((at + self.rolling[it].size for it, at in self.offsets.items()), default=0)


class Span(NamedTuple):
    """The bytes of a memory that a tensor takes."""

    start: int
    stop: int
    tensor: int


@dataclass(frozen=True, eq=False)
class Cascade:
    """A chain of operations, and how the feature map is shared out while it runs."""

    chain: Chain
    resident: tuple[Span, ...]
    """The tensors that are on chip whole."""
    workspace: range
    """For the chain's rolling buffers, and then for tiles of the inputs that are in memory."""

    @property
    def staging(self) -> range:
        return self.workspace[self.chain.buffer_bytes :]


@dataclass(frozen=True)
class Buffer:
    """A tensor's place: `size` bytes from `address` in `region`, or on chip if that is None."""

    region: Region | None
    address: int
    size: int
    layout: Layout
    rolling: bool = False
    transient: bool = False
    """Each stripe's columns start at `address`."""

    def __str__(self) -> str:
        where = "feature map" if self.region is None else self.region.name.lower()
        kind = " (one stripe)" if self.transient else " (rolling)" if self.rolling else ""
        return f"{where} {self.address:,} to {self.address + self.size:,}{kind}"


@dataclass(frozen=True, eq=False)
class Allocation:
    """Where every tensor lies."""

    buffers: dict[int, Buffer]
    layouts: Layouts
    """Of the whole tensors. In memory, a row starts on a beat."""
    inputs: dict[int, int] = field(default_factory=dict)
    """Where each starts in the input buffer."""

    @cached_property
    def in_memory(self) -> frozenset[int]:
        return frozenset(tensor for tensor, it in self.buffers.items() if it.region is not None)

    def extent(self, region: Region | None) -> int:
        """How much of a memory is used."""
        ends = (it.address + it.size for it in self.buffers.values() if it.region == region)
        return max(ends, default=0)

    def __str__(self) -> str:
        return "\n".join(f"t{tensor}: {it}" for tensor, it in sorted(self.buffers.items()))


def gaps(spans: Iterable[Span], capacity: int) -> list[range]:
    """What is free, in order of address."""
    edges = [0, *(edge for span in sorted(spans) for edge in span[:2]), capacity]
    return list(map(range, edges[::2], edges[1::2]))


def largest_gap(spans: Iterable[Span], capacity: int) -> range:
    """The longest stretch that is free."""
    return max(gaps(spans, capacity), key=len)


def claim(
    resident: tuple[Span, ...],
    tensor: int,
    size: int,
    dying: Collection[int],
    workspace: int,
    capacity: int,
) -> tuple[Span, ...] | None:
    """`resident` and one more, if it fits and leaves `workspace` bytes in one piece.

    It goes to the end of a gap from which the most is free in one piece once `dying` are gone.
    """
    best, most = None, -1
    free = list(filter(None, gaps(resident, capacity)))
    later = list(filter(None, gaps((it for it in resident if it.tensor not in dying), capacity)))
    for gap in (gap for gap in free if len(gap) >= size):
        for start in (gap.start, gap.stop - size):
            if _most_left(free, start, size) >= workspace:
                left = _most_left(later, start, 0 if tensor in dying else size)
                if left > most:
                    best, most = Span(start, start + size, tensor), left
    return best and (*resident, best)


def _most_left(free: list[range], start: int, size: int) -> int:
    """The longest stretch that is still free once these bytes are taken."""
    return max(
        max(start - gap.start, gap.stop - start - size) if size and start in gap else len(gap)
        for gap in free
    )
