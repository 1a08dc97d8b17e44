"""Check that an integer network is well formed, and prove that no accumulator can overflow."""

from math import prod

import numpy as np

from dn_models.network import (
    MANTISSAS,
    MAX_FACTOR,
    MAX_SHIFT,
    Accumulating,
    Add,
    AveragePool,
    Concat,
    Conv,
    DepthToSpace,
    Gate,
    Integers,
    Layer,
    MaxPool,
    Network,
    Requant,
    Resample,
    is_wide,
    output_shape,
)
from dn_models.window import Shape, Window

ACCUMULATOR_MIN, ACCUMULATOR_MAX = -(2**31), 2**31 - 1
MAX_LAYERS = 2**14
MAX_TENSOR_ELEMENTS = 2**26
"""Of one sample's tensor, its padding included."""


def check(network: Network) -> None:
    """Raise ValueError, naming the layer and the cause, unless the network is legal."""
    _require(network.weight_bits in (8, 5), "weights have 8 or 5 bits")
    _require(1 <= len(network.layers) <= MAX_LAYERS, f"a network has 1 to {MAX_LAYERS} layers")
    _check_shape(network.input_shape, "the input")
    made = range(1, len(network.layers) + 1)
    _require(all(tensor in made for tensor in network.outputs), "an output is no layer's result")
    _require(len(set(network.outputs)) == len(network.outputs), "an output is listed twice")
    read = {tensor for layer in network.layers for tensor in layer.inputs}
    shapes = [network.input_shape]
    for layer in network.layers:
        try:
            _require(len(layer.inputs) > 0, "it has no input")
            _require(all(0 <= i < len(shapes) for i in layer.inputs), "it reads a later tensor")
            may_be_wide = len(shapes) in network.outputs and len(shapes) not in read
            _require(may_be_wide or not is_wide(layer), "only an unread output may be wide")
            shapes.append(_check_layer(layer, [shapes[i] for i in layer.inputs]))
        except ValueError as error:
            raise ValueError(f"layer {layer.name!r}: {error}") from None


def accumulator_bounds(layer: Accumulating) -> tuple[int, int]:
    """Bounds on the layer's accumulators, over every possible input.

    A sum of factors times bytes is largest when each byte with a positive factor is 255 and
    every other is 0, and least the other way round.
    """
    bias = layer.bias.astype(np.int64)
    if isinstance(layer, AveragePool | Gate):
        taps, gain = (
            (1, layer.levels)
            if isinstance(layer, Gate)
            else (prod(layer.window.kernel), layer.gain)
        )
        gains = (int(gain.min()), int(gain.max()))
        sums = [taps * gain * (byte - layer.zero_point) for gain in gains for byte in (0, 255)]
        return int(bias.min()) + min(sums), int(bias.max()) + max(sums)
    if isinstance(layer, Resample):
        least = np.minimum(layer.gains, 0).sum(axis=1, dtype=np.int64).min()
        most = np.maximum(layer.gains, 0).sum(axis=1, dtype=np.int64).max()
        return int(bias.min() + 255 * least), int(bias.max() + 255 * most)
    if isinstance(layer, Add):
        factors = [layer.gains.T]
    else:
        factors = [layer.weights.reshape(len(bias), -1)]
        if layer.residual_gain is not None:
            factors.append(layer.residual_gain[:, None])
    low = bias + 255 * sum(np.minimum(f, 0).sum(axis=1, dtype=np.int64) for f in factors)
    high = bias + 255 * sum(np.maximum(f, 0).sum(axis=1, dtype=np.int64) for f in factors)
    return int(low.min()), int(high.max())


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def _check_shape(shape: Shape, what: str) -> None:
    _require(len(shape) == 3 and min(shape) >= 1, f"{what} has the shape {shape}")
    limit = MAX_TENSOR_ELEMENTS
    _require(prod(shape) <= limit, f"{what} has {prod(shape):,} elements; the limit is {limit:,}")


def _check_array(array: Integers, what: str, shape: tuple[int, ...], low: int, high: int) -> None:
    _require(array.dtype.kind in "iu", f"{what} must be integers, not {array.dtype}")
    _require(array.shape == shape, f"{what} must have the shape {shape}, not {array.shape}")
    inside = low <= int(array.min()) and int(array.max()) <= high
    _require(inside, f"{what} must lie in {low}..{high}")


def _check_factors(array: Integers, what: str, shape: tuple[int, ...]) -> None:
    _check_array(array, what, shape, -MAX_FACTOR, MAX_FACTOR)


def _check_window(window: Window, shape: Shape) -> None:
    pairs = (window.kernel, window.stride, window.dilation)
    _require(all(len(pair) == 2 and min(pair) >= 1 for pair in pairs), f"illegal {window}")
    _require(max(map(max, pairs)) <= MAX_TENSOR_ELEMENTS, f"illegal {window}")
    _require(len(window.pads) == 4 and min(window.pads) >= 0, f"illegal pads {window.pads}")
    top, left, bottom, right = window.pads
    _check_shape((top + shape[0] + bottom, left + shape[1] + right, shape[2]), "the padded input")


def _check_layer(layer: Layer, inputs: list[Shape]) -> Shape:
    if isinstance(layer, Conv | AveragePool | MaxPool):
        has_residual = isinstance(layer, Conv) and layer.residual_gain is not None
        _require(len(inputs) == 1 + has_residual, f"it has {len(inputs)} inputs")
        _check_window(layer.window, inputs[0])
    if isinstance(layer, Conv):
        _require(layer.weights.ndim == 4, "weights must have four axes")
    if isinstance(layer, Resample | DepthToSpace):
        _require(len(inputs) == 1, f"it has {len(inputs)} inputs")
    if isinstance(layer, Resample):
        _require(layer.axis in (0, 1), "axis must be 0 or 1")
        _require(layer.taps.ndim == 2 and layer.taps.size > 0, "taps must have two axes")
    if isinstance(layer, DepthToSpace):
        divides = min(layer.block) >= 1 and inputs[0][2] % prod(layer.block) == 0
        _require(divides, f"blocks of {layer.block} do not divide {inputs[0][2]} channels")
    shape = output_shape(layer, inputs)
    _check_shape(shape, "the output")
    match layer:
        case Conv():
            _check_conv(layer, inputs, shape)
        case Add():
            _require(len(set(inputs)) == 1, f"its inputs differ in shape: {inputs}")
            _check_factors(layer.gains, "gains", (len(inputs), shape[2]))
        case AveragePool():
            _check_factors(layer.gain, "gain", shape[:2])
            _require(0 <= layer.zero_point <= 255, "zero_point must be a byte")
        case Concat():
            _require(len({s[:2] for s in inputs}) == 1, f"its inputs differ in size: {inputs}")
        case Resample():
            _check_array(layer.taps, "taps", layer.taps.shape, 0, inputs[0][layer.axis] - 1)
            _check_factors(layer.gains, "gains", layer.taps.shape)
        case Gate():
            _require(inputs[1:] == [(1, 1, shape[2])], f"it needs a map and a gate, not {inputs}")
            _check_factors(layer.levels, "levels", (256,))
            _require(0 <= layer.zero_point <= 255, "zero_point must be a byte")
    if isinstance(layer, Accumulating):
        _check_array(layer.bias, "bias", shape[2:], ACCUMULATOR_MIN, ACCUMULATOR_MAX)
        if layer.requant is not None:
            _check_requant(layer.requant, shape[2])
        low, high = accumulator_bounds(layer)
        fits = low >= ACCUMULATOR_MIN and high <= ACCUMULATOR_MAX
        _require(fits, f"a 32-bit accumulator can overflow: it spans {low:,} to {high:,}")
    return shape


def _check_conv(layer: Conv, inputs: list[Shape], shape: Shape) -> None:
    channels, filters, groups = inputs[0][2], shape[2], layer.groups
    divides = groups >= 1 and channels % groups == 0 and filters % groups == 0
    _require(divides, f"{groups} groups do not divide {channels} channels and {filters} filters")
    _check_factors(layer.weights, "weights", (filters, *layer.window.kernel, channels // groups))
    _require(0 <= layer.pad_value <= 255, "pad_value must be a byte")
    if layer.residual_gain is not None:
        _require(inputs[1] == shape, f"the residual is {inputs[1]} and the output {shape}")
        _check_factors(layer.residual_gain, "residual_gain", (filters,))


def _check_requant(requant: Requant, channels: int) -> None:
    _check_array(requant.mantissa, "mantissa", (channels,), min(MANTISSAS), max(MANTISSAS))
    _check_array(requant.shift, "shift", (channels,), 0, MAX_SHIFT)
    _require(0 <= requant.low <= requant.high <= 255, "low and high must be bytes, in order")
    table, table_of = requant.table, requant.table_of
    if table is None:
        _require(table_of is None, "table_of needs tables")
        return
    shape = (256,) if table_of is None else (len(table), 256)
    _require(table.dtype == np.uint8 and table.shape == shape, "a table is 256 bytes")
    if table_of is not None:
        _check_array(table_of, "table_of", (channels,), 0, len(table) - 1)
