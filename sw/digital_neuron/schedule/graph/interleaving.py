"""Fuse a DepthToSpace into the convolution before it, which then writes to the final pixels."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from digital_neuron.schedule.layout import whole_pixels
from digital_neuron.schedule.operations import Area, Operation, Part
from dn_models.geometry import Hardware
from dn_models.network import Conv, DepthToSpace
from dn_models.window import Shape


def phases(layer: DepthToSpace, shape: Shape) -> Iterator[tuple[Area, slice]]:
    """For each place in a block, the output's pixels there and the input's channels for them."""
    (height, width, channels), (rows, columns) = shape, layer.block
    for index, (y, x) in enumerate(product(range(rows), range(columns))):
        area = Area(range(y, height, rows), range(x, width, columns))
        yield area, slice(index * channels, (index + 1) * channels)


def can_interleave(conv: Conv, hardware: Hardware) -> bool:
    """Every tile then needs all the weights. They must stay on chip, or a tile that fits the
    outbound buffer must give each row enough steps to hide its load."""
    stay = conv.weights.size <= hardware.w_rows * hardware.lanes // 2
    hidden = len(conv.weights) * hardware.weight_beats <= hardware.out_bytes // 2
    return conv.groups == len(conv.inputs) == 1 and (stay or hidden)


def interleaved(
    conv: Operation, layer: DepthToSpace, result: Operation, hardware: Hardware
) -> Operation:
    """A part for each phase or, if a block's row of pixels fits a line, for each such row."""
    (whole,), columns = conv.parts, layer.block[1]
    pitch, each = whole_pixels(result.shape).pixel_pitch, list(phases(layer, result.shape))
    spread = columns if columns * pitch <= hardware.line and not conv.paper else 1
    parts = tuple(_side_by_side(whole, own, spread, pitch, area) for area, own in each[::spread])
    return replace(conv, output=result.output, shape=result.shape, parts=parts, spread=spread)


def _side_by_side(whole: Part, first: slice, pixels: int, pitch: int, area: Area) -> Part:
    """The filters of some phases, `pitch` apart. Those between them have no weights."""
    channels = first.stop - first.start
    pixel, channel = np.divmod(np.arange((pixels - 1) * pitch + channels), pitch)
    filters = first.start + pixel * channels + np.minimum(channel, channels - 1)
    is_real = (channel < channels)[:, None, None, None]
    operands = tuple(replace(it, weights=it.weights[filters] * is_real) for it in whole.operands)
    requant = whole.requant and whole.requant.of_channels(filters)
    return Part(0, operands, whole.bias[filters], requant, area)
