"""Restate every kind of layer as the one thing the hardware does: a sum of convolutions.

An Add is a 1x1 depthwise convolution of each input, a pool is a depthwise convolution with equal
weights, and a Concat copies each input into its own channels.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.factors import split_factors
from dn_models.network import (
    Add,
    AveragePool,
    Concat,
    Conv,
    Integers,
    Layer,
    MaxPool,
    Network,
    Requant,
)
from dn_models.window import Shape, Window

MAX_POOL_ROWS = 8
"""Two strips of so many results fit the fewest slots that the hardware may have."""


@dataclass(frozen=True, eq=False)
class Operand:
    """A convolution of tensor `source` with PSI weights, times 16 ** shift."""

    source: int
    weights: NDArray[np.int8]
    shift: int
    window: Window
    groups: int
    pad: int
    uniform: bool
    """Depthwise, with every weight the same: one row of weights can serve every tap."""

    def channels(self, first_filter: int, end_filter: int) -> tuple[int, int]:
        """The range of input channels that these filters read."""
        filters, _, _, depth = self.weights.shape
        per_group = filters // self.groups
        return first_filter // per_group * depth, ((end_filter - 1) // per_group + 1) * depth

    @property
    def depthwise(self) -> bool:
        return self.groups == len(self.weights) and self.weights.shape[3] == 1


@dataclass(frozen=True)
class Area:
    """A rectangle of output pixels."""

    rows: range
    columns: range

    def __and__(self, other: "Area") -> "Area":
        return Area(overlap(self.rows, other.rows), overlap(self.columns, other.columns))

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)


def overlap(a: range, b: range) -> range:
    """What two ranges of step 1 have in common."""
    return range(max(a.start, b.start), min(a.stop, b.stop))


@dataclass(frozen=True, eq=False)
class Part:
    """Some channels of an output, over an area: bias plus operands, requantised."""

    first_channel: int
    operands: tuple[Operand, ...]
    bias: Integers
    requant: Requant | None
    area: Area
    takes_max: bool = False


@dataclass(frozen=True, eq=False)
class Stage:
    """The work that makes one tensor: a layer, and a max pool if one is fused into it."""

    layer: int
    output: int
    shape: Shape
    parts: tuple[Part, ...]
    pool: tuple[int, int] = (1, 1)

    @property
    def sources(self) -> list[int]:
        return sorted({operand.source for part in self.parts for operand in part.operands})

    @property
    def wide(self) -> bool:
        return self.parts[0].requant is None


def stage_of(network: Network, index: int) -> Stage:
    """Layer `index` as a stage of its own."""
    shape = network.shapes[index + 1]
    return Stage(index, index + 1, shape, tuple(_parts(network, network.layers[index], shape)))


def with_pool(network: Network, stage: Stage, index: int) -> Stage | None:
    """`stage` with layer `index` fused into it, if the output path can do that pool."""
    pool = network.layers[index]
    if not isinstance(pool, MaxPool) or not isinstance(network.layers[stage.layer], Conv):
        return None
    window, shape = pool.window, network.shapes[index + 1]
    rows, columns = window.kernel
    side_by_side = window.stride == window.kernel and window.dilation == (1, 1)
    inside = window.pads[:2] == (0, 0) and all(
        shape[axis] * window.kernel[axis] <= stage.shape[axis] for axis in (0, 1)
    )
    if not (side_by_side and inside and rows <= MAX_POOL_ROWS and columns <= 2):
        return None
    parts = tuple(replace(part, area=_whole(shape)) for part in stage.parts)
    return Stage(stage.layer, index + 1, shape, parts, window.kernel)


def _whole(shape: Shape) -> Area:
    return Area(range(shape[0]), range(shape[1]))


def _parts(network: Network, layer: Layer, shape: Shape) -> Iterator[Part]:
    bits, channels, area = network.weight_bits, shape[2], _whole(shape)
    source = layer.inputs[0]
    if isinstance(layer, Conv):
        operands = [
            Operand(source, digits, shift, layer.window, layer.groups, layer.pad_value, False)
            for shift, digits in split_factors(layer.weights, bits)
        ]
        if layer.residual_gain is not None:
            operands += _by_channel(layer.inputs[1], layer.residual_gain, bits)
        yield Part(0, tuple(operands), layer.bias, layer.requant, area)
    elif isinstance(layer, Add):
        operands = [
            operand
            for tensor, gains in zip(layer.inputs, layer.gains, strict=True)
            for operand in _by_channel(tensor, gains, bits)
        ]
        yield Part(0, tuple(operands), layer.bias, layer.requant, area)
    elif isinstance(layer, AveragePool):
        taps = layer.window.kernel[0] * layer.window.kernel[1]
        for rows in _runs_alike(layer.gain):
            for columns in _runs_alike(layer.gain.T):
                gain = int(layer.gain[rows.start, columns.start])
                # Padding reads the zero point, so every window holds it `taps` times too often.
                bias = layer.bias.astype(np.int64) - gain * taps * layer.zero_point
                operands = _by_channel(
                    source, np.full(channels, gain), bits, layer.window, layer.zero_point
                )
                yield Part(0, tuple(operands), bias, layer.requant, Area(rows, columns))
    elif isinstance(layer, MaxPool):
        yield replace(_copy(source, channels, area, bits, layer.window), takes_max=True)
    elif isinstance(layer, Concat):
        first = 0
        for tensor in layer.inputs:
            count = network.shapes[tensor][2]
            yield replace(_copy(tensor, count, area, bits, Window()), first_channel=first)
            first += count


def _by_channel(
    source: int, gains: Integers, bits: int, window: Window | None = None, pad: int = 0
) -> list[Operand]:
    """Operands that multiply every tap of channel c by `gains[c]`."""
    window = window or Window()
    shape = (len(gains), *window.kernel, 1)
    return [
        Operand(
            source,
            np.broadcast_to(digits[:, None, None, None], shape),
            shift,
            window,
            len(gains),
            pad,
            uniform=bool((digits == digits[0]).all()),
        )
        for shift, digits in split_factors(gains, bits)
    ]


def _copy(source: int, channels: int, area: Area, bits: int, window: Window) -> Part:
    ones = np.ones(channels, np.int32)
    unchanged = Requant(mantissa=4 * ones, shift=2 * ones)
    return Part(0, tuple(_by_channel(source, ones, bits, window)), 0 * ones, unchanged, area)


def _runs_alike(table: Integers) -> list[range]:
    """The table's rows, cut wherever one differs from the one before."""
    cuts = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    return [range(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(table)])]
