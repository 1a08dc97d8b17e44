"""Check that an integer network is well formed, and prove that no accumulator can overflow."""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from dn_models.network import (
    MANTISSAS,
    MAX_FACTOR,
    MAX_SHIFT,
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
    Integers,
    Layer,
    MatMul,
    MaxPool,
    Network,
    Product,
    Requant,
    Resample,
    Slice,
    Source,
    State,
    Transpose,
    is_wide,
    output_bits,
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
    _require(network.input_bits in (8, 16), "the input has 8 or 16 bits")
    made = range(1, len(network.layers) + 1)
    _require(all(tensor in made for tensor in network.outputs), "an output is no layer's result")
    _require(len(set(network.outputs)) == len(network.outputs), "an output is listed twice")
    read = {tensor for layer in network.layers for tensor in layer.inputs}
    read |= {each.following for each in network.state.values()}
    sources = len(network.inputs) + len(network.state)
    shapes, bits = [network.input_shape], [network.input_bits]
    for tensor, layer in enumerate(network.layers, 1):
        try:
            is_source = isinstance(layer, Source)
            _require(is_source == (tensor < sources), "inputs and state come before other layers")
            reads_nothing = isinstance(layer, Source | Constant)
            _require(reads_nothing != bool(layer.inputs), f"it has {len(layer.inputs)} inputs")
            _require(all(0 <= i < tensor for i in layer.inputs), "it reads a later tensor")
            may_be_wide = tensor in network.outputs and tensor not in read
            _require(may_be_wide or not is_wide(layer), "only an unread output may be wide")
            given = [bits[i] for i in layer.inputs]
            shapes.append(_check_layer(layer, [shapes[i] for i in layer.inputs], given))
            bits.append(_check_bits(layer, given))
            if tensor in network.outputs:
                _require(bits[-1] != 16 and not reads_nothing, "it cannot be an output")
        except ValueError as error:
            raise ValueError(f"layer {layer.name!r}: {error}") from None
    for tensor, each in network.state.items():
        is_alike = 0 <= each.following < len(shapes) and all(
            forms[each.following] == forms[tensor] for forms in (shapes, bits)
        )
        is_alike = is_alike and not isinstance((None, *network.layers)[each.following], Constant)
        _require(is_alike, f"state {each.name!r} is not followed by a tensor like itself")


def accumulator_bounds(
    layer: Accumulating, bits: Sequence[int] = (), channels: int = 0
) -> tuple[int, int]:
    """Bounds on the layer's accumulators, over every possible input of these `bits`, or of bytes.

    A sum of factors times values is largest when each value with a positive factor is at its top
    and every other is 0, and least the other way round. A MatMul's depend on its first input's
    `channels`.
    """
    tops = [2**each - 1 for each in bits or [8] * len(layer.inputs)]
    bias = layer.bias.astype(np.int64)
    if isinstance(layer, AveragePool | Gate | MatMul):
        if isinstance(layer, AveragePool):
            taps, gain = prod(layer.window.kernel), layer.gain
        else:
            taps, gain = 1 if isinstance(layer, Gate) else channels // layer.groups, layer.levels
        gains = (int(gain.min()), int(gain.max()))
        sums = [taps * gain * (byte - layer.zero_point) for gain in gains for byte in (0, 255)]
        return int(bias.min()) + min(sums), int(bias.max()) + max(sums)
    if isinstance(layer, Resample):
        least = np.minimum(layer.gains, 0).sum(axis=1, dtype=np.int64).min()
        most = np.maximum(layer.gains, 0).sum(axis=1, dtype=np.int64).max()
        return int(bias.min() + 255 * least), int(bias.max() + 255 * most)
    if isinstance(layer, Product):
        # It is linear in each input, so its ends are at the corners. Low bytes lose up to 254.
        (first, second), divisor = layer.gains.astype(np.int64), 256 if min(tops) > 255 else 1
        corners = [
            a * b // divisor + first * a + second * b for a, b in product(*((0, t) for t in tops))
        ]
        return int((bias + corners).min()) - divisor + 1, int((bias + corners).max())
    if isinstance(layer, Add):
        factors = list(layer.gains[:, :, None])
    else:
        factors = [layer.weights.reshape(len(bias), -1)]
        if layer.residual_gain is not None:
            factors.append(layer.residual_gain[:, None])
    low = high = bias
    for top, each in zip(tops, factors, strict=True):
        low = low + top * np.minimum(each, 0).sum(axis=1, dtype=np.int64)
        high = high + top * np.maximum(each, 0).sum(axis=1, dtype=np.int64)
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
    _check_array(array, what, shape, -MAX_FACTOR - 1, MAX_FACTOR)


def _check_window(window: Window, shape: Shape) -> None:
    pairs = (window.kernel, window.stride, window.dilation)
    _require(all(len(pair) == 2 and min(pair) >= 1 for pair in pairs), f"illegal {window}")
    _require(max(map(max, pairs)) <= MAX_TENSOR_ELEMENTS, f"illegal {window}")
    _require(len(window.pads) == 4 and min(window.pads) >= 0, f"illegal pads {window.pads}")
    top, left, bottom, right = window.pads
    _check_shape((top + shape[0] + bottom, left + shape[1] + right, shape[2]), "the padded input")


def _check_bits(layer: Layer, inputs: list[int]) -> int:
    bits = output_bits(layer, inputs)
    _require(bits in (8, 16) or is_wide(layer), "a tensor has 8 or 16 bits")
    takes_sixteen = isinstance(layer, Conv | Add | Product | Concat | Slice | Gather | Source)
    in_bytes = inputs if isinstance(layer, MatMul) else (bits, *inputs)
    _require(takes_sixteen or 16 not in in_bytes, "it works on bytes alone")
    _require(not isinstance(layer, Concat) or len(set(inputs)) == 1, "its inputs differ in bits")
    return bits


def _check_layer(layer: Layer, inputs: list[Shape], bits: list[int]) -> Shape:
    if isinstance(layer, Conv | AveragePool | MaxPool):
        has_residual = isinstance(layer, Conv) and layer.residual_gain is not None
        _require(len(inputs) == 1 + has_residual, f"it has {len(inputs)} inputs")
        _check_window(layer.window, inputs[0])
    if isinstance(layer, Conv):
        _require(layer.weights.ndim == 4, "weights must have four axes")
    if isinstance(layer, Resample | DepthToSpace | Slice | ChannelMax | Gather | Transpose):
        _require(len(inputs) == 1, f"it has {len(inputs)} inputs")
    if isinstance(layer, MatMul):
        _require(len(inputs) == 2, f"it has {len(inputs)} inputs")
    if isinstance(layer, MatMul | ChannelMax):
        divides = layer.groups >= 1 and not any(shape[2] % layer.groups for shape in inputs)
        _require(divides, f"{layer.groups} groups do not divide its inputs' channels")
    if isinstance(layer, Gather):
        _require(layer.starts.ndim == 3, "starts must have three axes")
    if isinstance(layer, Constant):
        _require(layer.values.ndim == 3, "its values must have three axes")
    if isinstance(layer, Resample):
        _require(layer.axis in (0, 1), "axis must be 0 or 1")
        _require(layer.taps.ndim == 2 and layer.taps.size > 0, "taps must have two axes")
    if isinstance(layer, Concat):
        _require(layer.axis in (0, 1, 2), "axis must be 0, 1 or 2")
    if isinstance(layer, State):
        _require(layer.initial.ndim == 3, "its initial value must have three axes")
    if isinstance(layer, DepthToSpace):
        divides = min(layer.block) >= 1 and inputs[0][2] % prod(layer.block) == 0
        _require(divides, f"blocks of {layer.block} do not divide {inputs[0][2]} channels")
    shape = output_shape(layer, inputs)
    _check_shape(shape, "the output")
    match layer:
        case Conv():
            _check_conv(layer, inputs, shape)
            _require(0 <= layer.pad_value < 2 ** bits[0], "pad_value must be one of the input's")
        case Add() | Product():
            _require(len(inputs) == 2 or isinstance(layer, Add), f"it has {len(inputs)} inputs")
            _require(len(set(inputs)) == 1, f"its inputs differ in shape: {inputs}")
            _check_factors(layer.gains, "gains", (len(inputs), shape[2]))
        case AveragePool():
            _check_factors(layer.gain, "gain", shape[:2])
            _require(0 <= layer.zero_point <= 255, "zero_point must be a byte")
        case Concat():
            others = {sides[: layer.axis] + sides[layer.axis + 1 :] for sides in inputs}
            _require(len(others) == 1, f"its inputs differ in size: {inputs}")
        case Slice():
            box = zip(layer.start, shape, inputs[0], strict=True)
            _require(all(0 <= at <= side - size for at, size, side in box), "it leaves its input")
        case State():
            _check_array(layer.initial, "its initial value", shape, 0, 2 ** min(layer.bits, 16) - 1)
        case Resample():
            _check_array(layer.taps, "taps", layer.taps.shape, 0, inputs[0][layer.axis] - 1)
            _check_factors(layer.gains, "gains", layer.taps.shape)
        case Gate():
            _require(inputs[1:] == [(1, 1, shape[2])], f"it needs a map and a gate, not {inputs}")
            _check_factors(layer.levels, "levels", (256,))
            _require(0 <= layer.zero_point <= 255, "zero_point must be a byte")
        case MatMul():
            (rows, _, depth), (height, width, channels) = inputs
            fit = rows == height and depth == (
                channels if layer.transposed else width * layer.groups
            )
            _require(fit, f"its inputs cannot be multiplied: {inputs}")
            _check_array(layer.levels, "levels", (256,), -128, 127)
            _require(0 <= layer.zero_point <= 255, "zero_point must be a byte")
        case Gather():
            _check_array(layer.starts, "starts", layer.starts.shape, 0, prod(inputs[0]) - 1)
            furthest = int((layer.starts % inputs[0][2]).max()) + layer.length
            _require(furthest <= inputs[0][2], "a run leaves its pixel")
        case Constant():
            _check_array(layer.values, "its values", shape, 0, 255)
    if isinstance(layer, Accumulating):
        _check_array(layer.bias, "bias", shape[2:], ACCUMULATOR_MIN, ACCUMULATOR_MAX)
        if layer.requant is not None:
            _check_requant(layer.requant, shape[2])
        low, high = accumulator_bounds(layer, bits, inputs[0][2])
        fits = low >= ACCUMULATOR_MIN and high <= ACCUMULATOR_MAX
        _require(fits, f"a 32-bit accumulator can overflow: it spans {low:,} to {high:,}")
    return shape


def _check_conv(layer: Conv, inputs: list[Shape], shape: Shape) -> None:
    channels, filters, groups = inputs[0][2], shape[2], layer.groups
    divides = groups >= 1 and channels % groups == 0 and filters % groups == 0
    _require(divides, f"{groups} groups do not divide {channels} channels and {filters} filters")
    _check_factors(layer.weights, "weights", (filters, *layer.window.kernel, channels // groups))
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
        is_whole = (requant.low, requant.high) == (0, 255)
        _require(requant.bits != 16 or is_whole, "16 bits have no bounds but their own")
        return
    shape = (256,) if table_of is None else (len(table), 256)
    _check_array(table, "a table", shape, 0, 2 ** min(requant.bits, 16) - 1)
    if table_of is not None:
        _check_array(table_of, "table_of", (channels,), 0, len(table) - 1)
