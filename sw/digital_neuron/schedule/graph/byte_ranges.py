"""The least and the greatest value that each channel can hold, over every possible input."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dn_models.network import (
    Add,
    AveragePool,
    ChannelMax,
    Concat,
    Constant,
    Conv,
    DepthToSpace,
    Gate,
    Gather,
    MatMul,
    MaxPool,
    Network,
    Product,
    Requant,
    Resample,
    Slice,
    Source,
    Transpose,
)
from dn_models.validate import ACCUMULATOR_MAX, ACCUMULATOR_MIN

Opaque = Source | Constant | MatMul | ChannelMax | Gather | Transpose
"""The layers through which no channel is followed."""
_Summing = Conv | Add | AveragePool | Resample | Gate


class Range(NamedTuple):
    """Both ends are included, and have an entry for each channel."""

    low: NDArray[np.int64]
    high: NDArray[np.int64]

    def including(self, byte: int) -> "Range":
        return Range(np.minimum(self.low, byte), np.maximum(self.high, byte))


def byte_ranges(network: Network) -> list[Range]:
    """A range for each tensor, by interval arithmetic: never too narrow, and often too wide."""
    ranges = [_anything(network, 0)]
    for tensor, layer in enumerate(network.layers, 1):
        if isinstance(layer, Opaque | Product):
            ranges.append(_anything(network, tensor))
        else:
            ranges.append(_output(layer, [ranges[source] for source in layer.inputs]))
    return ranges


def _anything(network: Network, tensor: int) -> Range:
    bits = network.bits[tensor]
    ends = (ACCUMULATOR_MIN, ACCUMULATOR_MAX) if bits == 32 else (0, 2**bits - 1)
    return Range(*(np.full(network.shapes[tensor][2], end, np.int64) for end in ends))


def _output(
    layer: _Summing | MaxPool | Concat | Slice | DepthToSpace, inputs: list[Range]
) -> Range:
    first = inputs[0]
    if isinstance(layer, MaxPool):
        return first.including(0) if any(layer.window.pads) else first
    if isinstance(layer, Concat):
        lows, highs = zip(*inputs, strict=True)
        if layer.axis == 2:
            return Range(np.concatenate(lows), np.concatenate(highs))
        return Range(np.min(lows, axis=0), np.max(highs, axis=0))
    if isinstance(layer, Slice):
        return Range(*(end[layer.start[2] :][: layer.shape[2]] for end in first))
    if isinstance(layer, DepthToSpace):
        phases = layer.block[0] * layer.block[1]
        return Range(first.low.reshape(phases, -1).min(0), first.high.reshape(phases, -1).max(0))
    sums = _accumulators(layer, inputs)
    return sums if layer.requant is None else _requantised(sums, layer.requant)


def _accumulators(layer: _Summing, inputs: Sequence[Range]) -> Range:
    bias = layer.bias.astype(np.int64)
    if isinstance(layer, Conv):
        terms = [_convolved(layer, inputs[0])]
        if layer.residual_gain is not None:
            terms.append(_product(inputs[1], layer.residual_gain, layer.residual_gain))
    elif isinstance(layer, Add):
        terms = [_product(x, gain, gain) for x, gain in zip(inputs, layer.gains, strict=True)]
    elif isinstance(layer, Resample):
        up, down = (pick(layer.gains, 0).sum(axis=1) for pick in (np.maximum, np.minimum))
        terms = [_product(inputs[0], part.min(), part.max()) for part in (up, down)]
    else:
        centred = Range(inputs[0].low - layer.zero_point, inputs[0].high - layer.zero_point)
        if isinstance(layer, AveragePool):
            gains = layer.gain.astype(np.int64) * layer.window.kernel[0] * layer.window.kernel[1]
            centred = centred.including(0) if any(layer.window.pads) else centred
        else:
            gains = layer.levels.astype(np.int64)
        terms = [_product(centred, gains.min(), gains.max())]
    low, high = (bias + sum(ends) for ends in zip(*terms, strict=True))
    return Range(low, high)


def _convolved(layer: Conv, x: Range) -> Range:
    x = x.including(layer.pad_value) if any(layer.window.pads) else x
    up = np.maximum(layer.weights, 0).sum(axis=(1, 2), dtype=np.int64)
    down = layer.weights.sum(axis=(1, 2), dtype=np.int64) - up
    up, down = (part.reshape(layer.groups, -1, part.shape[1]) for part in (up, down))
    low, high = (end.reshape(layer.groups, -1, 1) for end in x)
    return Range((up @ low + down @ high).ravel(), (up @ high + down @ low).ravel())


def _product(x: Range, least: NDArray | np.integer, most: NDArray | np.integer) -> Range:
    corners = [end * factor for end in x for factor in (least, most)]
    return Range(np.min(corners, axis=0), np.max(corners, axis=0))


def _requantised(sums: Range, requant: Requant) -> Range:
    top = 2**requant.bits - 1
    most = top if requant.bits == 16 and requant.table is None else requant.high
    low, high = (
        np.clip(end * requant.mantissa >> requant.shift.astype(np.int64), requant.low, most)
        for end in sums
    )
    if requant.table is None:
        return Range(low, high)
    tables = requant.table if requant.table_of is None else requant.table[requant.table_of]
    reached = (low[:, None] <= np.arange(256)) & (np.arange(256) <= high[:, None])
    entries = tables.astype(np.int64)
    return Range(np.where(reached, entries, top).min(1), np.where(reached, entries, 0).max(1))
