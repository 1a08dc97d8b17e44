"""Pass: give every tensor an address for as long as it lives, on chip or in memory."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Layouts
from digital_neuron.schedule.planning import Plan
from digital_neuron.schedule.stripes import Chain
from dn_models.isa import Region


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

    @cached_property
    def in_memory(self) -> frozenset[int]:
        return frozenset(tensor for tensor, it in self.buffers.items() if it.region is not None)

    def extent(self, region: Region | None) -> int:
        """How much of a memory is used."""
        ends = (it.address + it.size for it in self.buffers.values() if it.region == region)
        return max(ends, default=0)

    def __str__(self) -> str:
        return "\n".join(f"t{tensor}: {it}" for tensor, it in sorted(self.buffers.items()))


def allocate(plan: Plan, cascades: Sequence[Cascade]) -> Allocation:
    """Places on chip come with the cascades, which were chosen to fit. The rest go to memory."""
    buffers: dict[int, Buffer] = {}
    for cascade in cascades:
        for start, stop, tensor in cascade.resident:
            buffers[tensor] = Buffer(None, start, stop - start, plan.layouts[tensor])
        for tensor, (layout, size, transient) in cascade.chain.rolling.items():
            address = cascade.workspace.start + cascade.chain.offsets[tensor]
            buffers[tensor] = Buffer(None, address, size, layout, True, bool(transient))
    layouts = {
        tensor: layout if tensor in buffers else layout.for_the_bus()
        for tensor, layout in plan.layouts.items()
    }

    def in_memory(tensor: int, region: Region, address: int) -> int:
        buffers[tensor] = Buffer(region, address, layouts[tensor].size, layouts[tensor])
        return address + layouts[tensor].size

    if 0 not in buffers:
        in_memory(0, Region.INPUT, 0)
    end = 0
    for tensor in plan.outputs:
        end = in_memory(tensor, Region.OUTPUT, end)
    live: list[Span] = []
    for cascade in cascades:
        operations = cascade.chain.operations
        live = [span for span in live if plan.last_use[span.tensor] >= operations.start]
        for tensor in (plan.operations[index].output for index in operations):
            if tensor not in buffers:
                size = layouts[tensor].size
                most = max((span.stop for span in live), default=0) + size
                start = next(gap.start for gap in gaps(live, most) if len(gap) >= size)
                live.append(Span(start, in_memory(tensor, Region.SCRATCH, start), tensor))
    return Allocation(buffers, layouts)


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
    for gap in gaps(resident, capacity):
        for start in (gap.start, gap.stop - size) if len(gap) >= size else ():
            spans = (*resident, Span(start, start + size, tensor))
            if len(largest_gap(spans, capacity)) >= workspace:
                later = len(largest_gap((it for it in spans if it.tensor not in dying), capacity))
                if later > most:
                    best, most = spans, later
    return best
