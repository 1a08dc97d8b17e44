"""Run an integer network, bit for bit.

NumPy multiplies integer matrices slowly, so sums of products are taken in floating point, in a
type that holds every partial sum exactly. The result does not depend on the order of the
additions, and hence not on the BLAS or its threads.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dn_models.network import (
    Add,
    AveragePool,
    Concat,
    Conv,
    DepthToSpace,
    Gate,
    Layer,
    MaxPool,
    Network,
    Requant,
    Resample,
    is_wide,
)
from dn_models.window import Window, blocks

Exact = NDArray[np.floating]
"""Whole numbers, held in floating point."""
Kernel = Callable[[Sequence[NDArray]], NDArray]

_CHUNK_ELEMENTS = 1 << 18
"""Samples go through together until their largest tensor has this many elements."""
_PATCH_ELEMENTS = 1 << 19
"""A convolution copies out about this many window elements at a time."""


def run(network: Network, x: NDArray[np.uint8]) -> NDArray:
    """The network's first output. See `run_outputs`."""
    return run_outputs(network, x)[0]


def run_outputs(network: Network, x: NDArray[np.uint8]) -> tuple[NDArray, ...]:
    """Each output, for bytes in (samples, height, width, channels) order.

    An output is bytes, or 32-bit integers when its layer is wide.
    """
    if x.dtype != np.uint8 or x.shape[1:] != network.input_shape:
        raise ValueError(
            f"the network takes uint8 samples of {network.input_shape}, not {x.dtype} {x.shape[1:]}"
        )
    kernels = [_kernel(layer) for layer in network.layers]
    last_use = {tensor: i for i, layer in enumerate(network.layers) for tensor in layer.inputs}
    outputs = {
        tensor: np.empty(
            (len(x), *network.shapes[tensor]),
            np.int32 if is_wide(network.layers[tensor - 1]) else np.uint8,
        )
        for tensor in network.outputs
    }
    step = max(1, _CHUNK_ELEMENTS // max(map(prod, network.shapes)))
    for start in range(0, len(x), step):
        live = {0: x[start : start + step]}
        for i, (layer, kernel) in enumerate(zip(network.layers, kernels, strict=True)):
            live[i + 1] = kernel([live[tensor] for tensor in layer.inputs])
            if i + 1 in outputs:
                outputs[i + 1][start : start + step] = live[i + 1]
            for tensor in set(layer.inputs):
                if last_use[tensor] == i:
                    del live[tensor]
    return tuple(outputs[tensor] for tensor in network.outputs)


def run_layer(layer: Layer, inputs: Sequence[NDArray[np.uint8]]) -> NDArray:
    """One layer's output, for inputs in (samples, height, width, channels) order."""
    kernel = _kernel(layer)
    step = max(1, _CHUNK_ELEMENTS // prod(inputs[0].shape[1:]))
    starts = range(0, len(inputs[0]), step)
    return np.concatenate([kernel([x[at : at + step] for x in inputs]) for at in starts])


def windows(x: NDArray, window: Window, pad_value: float) -> NDArray:
    """A read-only view of every window: (samples, y, x, kernel y, kernel x, channels)."""
    top, left, bottom, right = window.pads
    if any(window.pads):
        samples, height, width, channels = x.shape
        shape = (samples, top + height + bottom, left + width + right, channels)
        padded = np.full(shape, pad_value, x.dtype)
        padded[:, top : top + height, left : left + width] = x
        x = padded
    view = sliding_window_view(x, (window.extent(0), window.extent(1)), axis=(1, 2))
    (stride_y, stride_x), (step_y, step_x) = window.stride, window.dilation
    return view[:, ::stride_y, ::stride_x, :, ::step_y, ::step_x].transpose(0, 1, 2, 4, 5, 3)


def resample(x: NDArray, axis: int, taps: NDArray[np.integer], gains: NDArray) -> NDArray:
    """The weighted sums of a Resample, in the type of `gains`. Samples come first in `x`."""
    shape = (-1, 1, 1) if axis == 0 else (-1, 1)
    total = np.take(x, taps[:, 0], axis=axis + 1) * gains[:, 0].reshape(shape)
    for k in range(1, taps.shape[1]):
        total += np.take(x, taps[:, k], axis=axis + 1) * gains[:, k].reshape(shape)
    return total


def depth_to_space(x: NDArray, block: tuple[int, int]) -> NDArray:
    """Each pixel's channels, spread over a block of pixels. Samples come first in `x`."""
    (samples, height, width, depth), (rows, columns) = x.shape, block
    channels = depth // (rows * columns)
    spread = x.reshape(samples, height, width, rows, columns, channels).swapaxes(2, 3)
    return spread.reshape(samples, height * rows, width * columns, channels)


def _kernel(layer: Layer) -> Kernel:
    """The layer as a function of its inputs, with its weights made ready once."""
    match layer:
        case Conv():
            return partial(_convolution, layer, _exact_weights(layer))
        case Add():
            return partial(_add, layer)
        case AveragePool():
            return partial(_average_pool, layer)
        case MaxPool():
            return lambda inputs: _pool(windows(inputs[0], layer.window, 0), np.maximum)
        case Concat():
            return partial(np.concatenate, axis=3)
        case Resample():
            return partial(_resample, layer)
        case DepthToSpace():
            return lambda inputs: depth_to_space(inputs[0], layer.block)
        case Gate():
            return partial(_gate, layer)


def _exact_weights(layer: Conv) -> Exact:
    """The weights in float32 if its 24 bits hold every partial sum, or else in float64."""
    weights = layer.weights.astype(np.float32)
    positive = np.maximum(weights, 0).sum(axis=(1, 2, 3), dtype=np.float64)
    negative = positive - weights.sum(axis=(1, 2, 3), dtype=np.float64)
    fits = 255 * max(positive.max(), negative.max()) <= 2**24
    return weights if fits else weights.astype(np.float64)


def _convolution(layer: Conv, weights: Exact, inputs: Sequence[NDArray]) -> NDArray:
    patches = windows(inputs[0].astype(weights.dtype), layer.window, layer.pad_value)
    if layer.groups == len(weights) == patches.shape[5] > 1:
        taps = np.ascontiguousarray(weights[..., 0].transpose(1, 2, 0))
        sums = np.einsum("nyxijc,ijc->nyxc", patches, taps)
    else:
        sums = np.empty((*patches.shape[:3], len(weights)), weights.dtype)
        for block in blocks(patches.shape, _PATCH_ELEMENTS):
            sums[block] = _products(patches[block], weights, layer.groups)
    total = sums.astype(np.float64, order="C", copy=False)
    if layer.residual_gain is not None:
        total += inputs[1] * layer.residual_gain.astype(np.float64)
    return _finish(total, layer.bias, layer.requant)


def _products(patches: Exact, weights: Exact, groups: int) -> Exact:
    """Each window's dot product with each filter of its group."""
    filters = weights.reshape(groups, len(weights) // groups, -1).transpose(0, 2, 1)
    by_group = patches.reshape(*patches.shape[:5], groups, -1)
    if weights.shape[3] == 1:
        # With one channel a group, the long runs in memory lie along the image's rows.
        taps = by_group[..., 0].transpose(5, 3, 4, 0, 1, 2).reshape(*filters.shape[:2], -1)
        rows = taps.transpose(0, 2, 1)
    else:
        rows = np.moveaxis(by_group, 5, 0).reshape(groups, -1, filters.shape[1])
    return (rows @ filters).transpose(1, 0, 2).reshape(*patches.shape[:3], len(weights))


def _add(layer: Add, inputs: Sequence[NDArray]) -> NDArray:
    total = np.zeros(inputs[0].shape)
    for gains, x in zip(layer.gains.astype(np.float64), inputs, strict=True):
        total += x * gains
    return _finish(total, layer.bias, layer.requant)


def _average_pool(layer: AveragePool, inputs: Sequence[NDArray]) -> NDArray:
    centred = inputs[0].astype(np.float64) - layer.zero_point
    sums = _pool(windows(centred, layer.window, 0), np.add)
    return _finish(sums * layer.gain[:, :, None], layer.bias, layer.requant)


def _resample(layer: Resample, inputs: Sequence[NDArray]) -> NDArray:
    sums = resample(inputs[0], layer.axis, layer.taps, layer.gains.astype(np.float64))
    return _finish(sums, layer.bias, layer.requant)


def _gate(layer: Gate, inputs: Sequence[NDArray]) -> NDArray:
    centred = inputs[0].astype(np.float64) - layer.zero_point
    return _finish(centred * layer.levels[inputs[1]], layer.bias, layer.requant)


def _pool(patches: NDArray, combine: np.ufunc) -> NDArray:
    """Combine the taps of each window, one axis at a time."""
    if prod(patches.shape[1:3]) < prod(patches.shape[3:5]):
        return combine.reduce(patches, axis=(3, 4))
    for _ in range(2):
        combined = patches[:, :, :, 0].copy()
        for tap in range(1, patches.shape[3]):
            combine(combined, patches[:, :, :, tap], out=combined)
        patches = combined
    return patches


def _finish(total: Exact, bias: NDArray, requant: Requant | None) -> NDArray:
    """Add the bias and requantise. A product of 32 and 3 bits is exact in float64."""
    # Whole image rows at a time: NumPy is slow over a short last axis.
    width = total.shape[2]
    rows = total.reshape(-1, width * total.shape[3])
    rows += np.tile(bias.astype(np.float64), width)
    if requant is None:
        return rows.astype(np.int64).astype(np.int32).reshape(total.shape)
    rows *= np.tile(requant.mantissa / 2.0 ** requant.shift.astype(np.int64), width)
    # Both bounds are whole and not negative, so the cast's truncation is the floor.
    codes = np.clip(rows, requant.low, requant.high, out=rows).astype(np.uint8).reshape(total.shape)
    if requant.table is None:
        return codes
    if requant.table_of is None:
        return requant.table[codes]
    return requant.table.ravel()[256 * requant.table_of.astype(np.int32) + codes]
