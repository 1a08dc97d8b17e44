"""Decide where each tensor lives: in the feature map if it fits, or else in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from digital_neuron.schedule.hardware import Hardware
from digital_neuron.schedule.isa import Region
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operands import Stage

Span = tuple[int, int]
_ROUNDS = 4
"""After so many, every stage keeps room for boxes, so that a deep network settles quickly too."""


@dataclass(frozen=True)
class Home:
    """A tensor's place: `address` bytes into `region`, or into the feature map if that is None."""

    region: Region | None
    address: int
    layout: Layout


@dataclass(frozen=True)
class Placement:
    homes: dict[int, Home]
    staging: list[range]
    """For each stage, the part of the feature map that is free for tiles of its inputs."""
    scratch_bytes: int


def place(stages: Sequence[Stage], layouts: Mapping[int, Layout], hardware: Hardware) -> Placement:
    """Give every tensor a home for as long as some stage needs it."""
    result = stages[-1].output
    lives = {0: range(1)}
    for index, stage in enumerate(stages):
        lives[stage.output] = range(index, index + 1)
        lives |= {source: range(lives[source].start, index + 1) for source in stage.sources}
    del lives[result]

    sizes = {tensor: layouts[tensor].size for tensor in lives}
    # A stage that reads a tensor from memory needs room for its boxes, which may push others out.
    staged: set[int] = set()
    for round_ in count(1):
        on_chip, taken = _pack(sizes, lives, len(stages), hardware.fmap_bytes, staged)
        readers = {i for i, stage in enumerate(stages) if set(stage.sources) - on_chip.keys()}
        if readers <= staged:
            break
        staged |= readers if round_ < _ROUNDS else set(range(len(stages)))
    staging = [_largest_gap(spans, hardware.fmap_bytes) for spans in taken]

    homes = {tensor: Home(None, address, layouts[tensor]) for tensor, address in on_chip.items()}
    homes[result] = Home(Region.OUTPUT, 0, layouts[result].for_the_bus())
    homes.setdefault(0, Home(Region.INPUT, 0, layouts[0].for_the_bus()))
    spilled = {tensor: layouts[tensor].for_the_bus() for tensor in lives if tensor not in homes}
    sizes = {tensor: layout.size for tensor, layout in spilled.items()}
    scratch, _ = _pack(sizes, lives, len(stages), sum(sizes.values()), set())
    homes |= {tensor: Home(Region.SCRATCH, scratch[tensor], spilled[tensor]) for tensor in spilled}
    end = max((scratch[tensor] + sizes[tensor] for tensor in spilled), default=0)
    return Placement(homes, staging, end)


def _pack(
    sizes: Mapping[int, int],
    lives: Mapping[int, range],
    stages: int,
    capacity: int,
    staged: set[int],
) -> tuple[dict[int, int], list[list[Span]]]:
    """First fit, largest first, leaving a quarter of the memory in one piece for `staged` stages.

    Gives the addresses of those that fit, and what is taken during each stage.
    """
    taken: list[list[Span]] = [[] for _ in range(stages)]
    addresses = {}
    for tensor in sorted(sizes, key=lambda tensor: -sizes[tensor]):
        address = 0
        for start, stop in sorted({span for stage in lives[tensor] for span in taken[stage]}):
            if address + sizes[tensor] <= start:
                break
            address = max(address, stop)
        span = (address, address + sizes[tensor])
        if span[1] <= capacity and all(
            len(_largest_gap([*taken[stage], span], capacity)) >= capacity // 4
            for stage in staged.intersection(lives[tensor])
        ):
            addresses[tensor] = address
            for stage in lives[tensor]:
                taken[stage].append(span)
    return addresses, taken


def _largest_gap(spans: list[Span], capacity: int) -> range:
    edges = [0, *(edge for span in sorted(spans) for edge in span), capacity]
    return max(map(range, edges[::2], edges[1::2]), key=len)
