"""Lower a ChannelMax. An element takes the larger of two bytes a step, so it goes in rounds."""

from dataclasses import replace

from digital_neuron.schedule.factors import copied
from digital_neuron.schedule.graph.helpers import Helpers
from digital_neuron.schedule.operations import Area, Part
from dn_models.geometry import NT_ELEMENTS
from dn_models.window import Shape


def channel_max_parts(source: int, shape: Shape, groups: int, helpers: Helpers) -> list[Part]:
    """`shape` is the source's. Each group shrinks to a line, to an NT's share of one, and to 1."""
    size = shape[2] // groups
    for width in (helpers.hardware.line, NT_ELEMENTS):
        if size >= 2 * width:
            parts = _round(source, shape, groups, size, width)
            source, size = helpers.add((*shape[:2], groups * width), parts), width
    return _round(source, shape, groups, size, 1)


def _round(source: int, shape: Shape, groups: int, size: int, width: int) -> list[Part]:
    """The largest of slices of this width. The last overlaps the one before, which does no harm."""
    parts = []
    for group in range(groups):
        firsts = (group * size + min(at, size - width) for at in range(0, size, width))
        copies = [copied(source, width, Area.of(shape), first_channel=it) for it in firsts]
        operands = tuple(copy.operands[0] for copy in copies)
        parts.append(
            replace(copies[0], first_channel=group * width, operands=operands, takes_max=True)
        )
    return parts
