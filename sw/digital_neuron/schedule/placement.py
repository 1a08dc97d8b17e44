"""Decide where each tensor lives: in the feature map if it fits, or else in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from digital_neuron.schedule.hardware import Hardware
from digital_neuron.schedule.isa import Region
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operands import Stage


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
    on_chip, tops = _pack(sizes, lives, len(stages), hardware.fmap_bytes)
    if len(on_chip) < len(lives):  # leave room to bring the others in, a tile at a time
        on_chip, tops = _pack(sizes, lives, len(stages), hardware.fmap_bytes * 3 // 4)

    homes = {tensor: Home(None, address, layouts[tensor]) for tensor, address in on_chip.items()}
    homes[result] = Home(Region.OUTPUT, 0, layouts[result].for_the_bus())
    homes.setdefault(0, Home(Region.INPUT, 0, layouts[0].for_the_bus()))
    spilled = {tensor: layouts[tensor].for_the_bus() for tensor in lives if tensor not in homes}
    sizes = {tensor: layout.size for tensor, layout in spilled.items()}
    scratch, ends = _pack(sizes, lives, len(stages), sum(sizes.values()))
    homes |= {tensor: Home(Region.SCRATCH, scratch[tensor], spilled[tensor]) for tensor in spilled}
    return Placement(homes, [range(top, hardware.fmap_bytes) for top in tops], max(ends))


def _pack(
    sizes: Mapping[int, int], lives: Mapping[int, range], stages: int, capacity: int
) -> tuple[dict[int, int], list[int]]:
    """First fit, largest first. Gives the addresses of those that fit, and each stage's top."""
    taken: list[list[tuple[int, int]]] = [[] for _ in range(stages)]
    addresses = {}
    for tensor in sorted(sizes, key=lambda tensor: -sizes[tensor]):
        address = 0
        for start, stop in sorted({span for stage in lives[tensor] for span in taken[stage]}):
            if address + sizes[tensor] <= start:
                break
            address = max(address, stop)
        if address + sizes[tensor] <= capacity:
            addresses[tensor] = address
            for stage in lives[tensor]:
                taken[stage].append((address, address + sizes[tensor]))
    return addresses, [max((stop for _, stop in spans), default=0) for spans in taken]
