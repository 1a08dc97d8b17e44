"""Run an integer network, bit for bit.

NumPy multiplies integer matrices slowly, so sums of products are taken in floating point, in a
type that holds every partial sum exactly. The result does not depend on the order of the
additions, and hence not on the BLAS or its threads.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dn_models.network import (
    DTYPES,
    Accumulating,
    Add,
    AveragePool,
    ChannelMax,
    Concat,
    Constant,
    Conv,
    DepthToSpace,
    Gate,
    Gather,
    Layer,
    MatMul,
    MaxPool,
    Moving,
    Network,
    Product,
    Requant,
    Resample,
    Slice,
    Source,
    Transpose,
)
from dn_models.window import Window, blocks

Exact = NDArray[np.floating]
"""Whole numbers, held in floating point."""
Weights = Callable[[np.dtype], Exact]
Kernel = Callable[[Sequence[NDArray]], NDArray]

_CHUNK_ELEMENTS = 1 << 18
"""Samples go through together until their largest tensor has this many elements."""
_PATCH_ELEMENTS = 1 << 19
"""A convolution copies out about this many window elements at a time."""


def run(network: Network, *inputs: NDArray) -> NDArray:
    """The network's first output. See `Stream.run`."""
    return run_outputs(network, *inputs)[0]


def run_outputs(network: Network, *inputs: NDArray) -> tuple[NDArray, ...]:
    """Each output, from the start of a stream. See `Stream.run`."""
    return Stream(network).run(*inputs)


class Stream:
    """A network that runs, with its `state` by tensor."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.state: dict[int, NDArray] = {}
        ready: dict[int, Weights] = {}
        self._kernels = {
            tensor: _kernel(layer, ready)
            for tensor, layer in enumerate(network.layers, 1)
            if not isinstance(layer, Source | Constant)
        }
        self._constants = {
            tensor: layer
            for tensor, layer in enumerate(network.layers, 1)
            if isinstance(layer, Constant)
        }
        self._last_use = {
            source: tensor
            for tensor in self._kernels
            for source in network.layers[tensor - 1].inputs
        }
        for tensor in (*network.outputs, *(each.following for each in network.state.values())):
            self._last_use.pop(tensor, None)
        self.reset()

    def reset(self) -> None:
        for tensor, layer in self.network.state.items():
            self.state[tensor] = layer.initial.astype(DTYPES[layer.bits])[None]

    def run(self, *inputs: NDArray) -> tuple[NDArray, ...]:
        """Each output, for an array of (samples, height, width, channels) for each input.

        The samples are the stream's next steps, in order.
        """
        network, count = self.network, len(inputs[0])
        wanted = [
            (np.dtype(DTYPES[network.bits[tensor]]).name, (count, *network.shapes[tensor]))
            for tensor in network.inputs
        ]
        if (given := [(x.dtype.name, x.shape) for x in inputs]) != wanted:
            raise ValueError(f"the network takes {wanted}, not {given}")
        outputs = tuple(
            np.empty((count, *network.shapes[tensor]), DTYPES[network.bits[tensor]])
            for tensor in network.outputs
        )
        step = 1 if self.state else max(1, _CHUNK_ELEMENTS // max(map(prod, network.shapes)))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            live = self.state | {t: x[rows] for t, x in zip(network.inputs, inputs, strict=True)}
            live |= {t: constant(each, len(live[0])) for t, each in self._constants.items()}
            for tensor, kernel in self._kernels.items():
                sources = network.layers[tensor - 1].inputs
                live[tensor] = kernel([live[source] for source in sources])
                for source in set(sources):
                    if self._last_use.get(source) == tensor:
                        del live[source]
            for tensor, values in zip(network.outputs, outputs, strict=True):
                values[rows] = live[tensor]
            self.state = {it: live[each.following].copy() for it, each in network.state.items()}
        return outputs


def run_layer(layer: Layer, inputs: Sequence[NDArray]) -> NDArray:
    """One layer's output, for inputs in (samples, height, width, channels) order."""
    assert not isinstance(layer, Source | Constant)
    kernel = _kernel(layer, {})
    step = max(1, _CHUNK_ELEMENTS // prod(inputs[0].shape[1:]))
    starts = range(0, len(inputs[0]), step)
    return np.concatenate([kernel([x[at : at + step] for x in inputs]) for at in starts])


def constant(layer: Constant, samples: int) -> NDArray[np.uint8]:
    return np.broadcast_to(layer.values.astype(np.uint8), (samples, *layer.values.shape))


def windows(x: NDArray, window: Window, pad_value: float) -> NDArray:
    """A read-only view of every window: (samples, y, x, kernel y, kernel x, channels)."""
    top, left, bottom, right = window.pads
    if window.kernel == x.shape[1:3] and not any(window.pads):  # A dense layer, in every step.
        return x[:, None, None]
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


def gather(x: NDArray, starts: NDArray[np.integer], length: int) -> NDArray:
    """The runs of a Gather. Samples come first in `x`."""
    runs = sliding_window_view(x.reshape(len(x), -1), length, axis=1)
    return runs[:, starts].reshape(len(x), *starts.shape[:2], -1)


def transpose(x: NDArray) -> NDArray:
    """Pixels for channels, and channels for pixels. Samples come first in `x`."""
    return np.ascontiguousarray(x.reshape(len(x), 1, -1, x.shape[3]).swapaxes(2, 3))


def matmul(a: NDArray, b: NDArray, groups: int, transposed: bool) -> NDArray:
    """The sums of a MatMul. Samples come first in both."""
    left, right = (x.reshape(*x.shape[:3], groups, -1).swapaxes(2, 3) for x in (a, b))
    sums = left @ (right.swapaxes(3, 4) if transposed else right)
    return sums.swapaxes(2, 3).reshape(*a.shape[:3], -1)


def _kernel(layer: Accumulating | Moving, ready: dict[int, Weights]) -> Kernel:
    """The layer as a function of its inputs, with its weights made `ready` once.

    The steps of an unrolled cell share one array of weights, and so one copy in floating point.
    """
    match layer:
        case Conv():
            weights = ready.setdefault(id(layer.weights), cache(partial(_exact_weights, layer)))
            return partial(_convolution, layer, weights)
        case Add():
            return partial(_add, layer)
        case AveragePool():
            return partial(_average_pool, layer)
        case MaxPool():
            return lambda inputs: _pool(windows(inputs[0], layer.window, 0), np.maximum)
        case Concat():
            return partial(np.concatenate, axis=1 + layer.axis)
        case Slice():
            box = [slice(at, at + size) for at, size in zip(layer.start, layer.shape, strict=True)]
            return lambda inputs: inputs[0][:, box[0], box[1], box[2]]
        case Resample():
            return partial(_resample, layer)
        case DepthToSpace():
            return lambda inputs: depth_to_space(inputs[0], layer.block)
        case Gate():
            return partial(_gate, layer)
        case Product():
            return partial(_product, layer)
        case MatMul():
            return partial(_matmul, layer)
        case ChannelMax():
            return lambda inputs: inputs[0].reshape(*inputs[0].shape[:3], layer.groups, -1).max(4)
        case Gather():
            return lambda inputs: gather(inputs[0], layer.starts, layer.length)
        case Transpose():
            return lambda inputs: transpose(inputs[0])


def _exact_weights(layer: Conv, dtype: np.dtype) -> Exact:
    """The weights in float32 if its 24 bits hold every partial sum, or else in float64."""
    weights = layer.weights.astype(np.float32)
    positive = np.maximum(weights, 0).sum(axis=(1, 2, 3), dtype=np.float64)
    negative = positive - weights.sum(axis=(1, 2, 3), dtype=np.float64)
    fits = np.iinfo(dtype).max * max(positive.max(), negative.max()) <= 2**24
    return weights if fits else weights.astype(np.float64)


def _convolution(layer: Conv, weights_for: Weights, inputs: Sequence[NDArray]) -> NDArray:
    weights = weights_for(inputs[0].dtype)
    patches = windows(inputs[0].astype(weights.dtype), layer.window, layer.pad_value)
    if layer.groups == len(weights) == patches.shape[5] > 1:
        taps = np.ascontiguousarray(weights[..., 0].transpose(1, 2, 0))
        sums = np.einsum("nyxijc,ijc->nyxc", patches, taps)
    elif layer.groups == 1 == patches.shape[1] == patches.shape[2]:
        sums = (patches.reshape(len(patches), -1) @ weights.reshape(len(weights), -1).T)[
            :, None, None
        ]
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


def _product(layer: Product, inputs: Sequence[NDArray]) -> NDArray:
    a, b = (x.astype(np.int64) for x in inputs)
    total = a * b
    if all(x.dtype == np.uint16 for x in inputs):
        total = (total - (a & 255) * (b & 255)) >> 8
    total += layer.gains[0] * a + layer.gains[1] * b
    return _finish(total.astype(np.float64), layer.bias, layer.requant)


def _matmul(layer: MatMul, inputs: Sequence[NDArray]) -> NDArray:
    fits = inputs[0].shape[3] // layer.groups * 255 * 128 <= 2**24
    a = inputs[0].astype(np.float32 if fits else np.float64) - layer.zero_point
    sums = matmul(a, layer.levels.astype(a.dtype)[inputs[1]], layer.groups, layer.transposed)
    return _finish(sums.astype(np.float64), layer.bias, layer.requant)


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


def _tiled(values: NDArray, times: int) -> NDArray:
    return values if times == 1 else np.tile(values, times)


def _finish(total: Exact, bias: NDArray, requant: Requant | None) -> NDArray:
    """Add the bias and requantise. A product of 32 and 3 bits is exact in float64."""
    # Whole image rows at a time: NumPy is slow over a short last axis.
    width = total.shape[2]
    rows = total.reshape(-1, width * total.shape[3])
    rows += _tiled(bias.astype(np.float64), width)
    if requant is None:
        return rows.astype(np.int64).astype(np.int32).reshape(total.shape)
    rows *= _tiled(
        np.ldexp(requant.mantissa, -requant.shift.astype(np.int32), dtype=np.float64), width
    )
    if requant.bits == 16 and requant.table is None:
        return rows.clip(0, 65535, out=rows).astype(np.uint16).reshape(total.shape)
    # Both bounds are whole and not negative, so the cast's truncation is the floor.
    codes = rows.clip(requant.low, requant.high, out=rows).astype(np.uint8).reshape(total.shape)
    if requant.table is None:
        return codes
    table = np.asarray(requant.table, DTYPES[requant.bits])
    if requant.table_of is None:
        return table[codes]
    return table.ravel()[256 * requant.table_of.astype(np.int32) + codes]
