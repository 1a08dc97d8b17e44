"""Convolutions, dense layers, pools and resizes. TFLite puts channels last, and ONNX first."""

import struct
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from ai_edge_litert.schema_py_generated import Padding

from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.dilation import DILATED
from digital_neuron.frontend.tflite.flatbuffer import Tensor
from digital_neuron.frontend.tflite.operators.moves import reshape, with_axis
from digital_neuron.frontend.tflite.writer import Value
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array


def _image(x: Value) -> Value:
    if x.ndim != 4:
        raise Refusal(f"its input has the shape {list(x.shape)}, and must have four axes")
    return x


def _channels_first(call: Call, kind: str, x: Value, *inputs: Any, **attributes: Any) -> Value:
    x = call.onnx.Transpose(_image(x), perm=[0, 3, 1, 2])
    return call.onnx.Transpose(call.onnx.one(kind, x, *inputs, **attributes), perm=[0, 2, 3, 1])


def _pair(call: Call, name: str, rows: str = "H", columns: str = "W", default: int = 0) -> Array:
    pair = np.array([call.option(name.format(side), default) for side in (rows, columns)])
    if not ((pair >= 1) & (pair <= limits.MAX_SIDE)).all():
        raise Refusal(f"its {name.split('{')[0]} is {pair.tolist()}, not 1 to {limits.MAX_SIDE:,}")
    return pair


def _same_pads(sizes: Sequence[int], extent: Array, stride: Array) -> Array:
    """(side, before or after) for an output of ceil(size / stride). An odd pixel goes after."""
    lengths = np.array(sizes)
    total = ((-(-lengths // stride) - 1) * stride + extent - lengths).clip(0)
    return np.stack([total // 2, total - total // 2], axis=1)


def _pads(call: Call, x: Value, extent: Array, stride: Array) -> Array:
    is_same = call.option("padding") == Padding.SAME
    return _same_pads(_image(x).shape[1:3], extent, stride) * is_same


def dynamic_range_weights(kind: str, tensor: Tensor) -> Array:
    """The real values of quantised weights in a layer on floats.

    TensorFlow 1 stored signed ones as UINT8. Only LiteRT's CONV_2D takes those with a zero point,
    and it pays no heed to that.
    """
    assert tensor.data is not None and tensor.quantisation is not None
    has_zero_point = tensor.quantisation.zero.any() and not kind.startswith("CONV_2D")
    if tensor.dtype == np.uint8 and not has_zero_point:
        return np.asarray(tensor.data.view(np.int8) * tensor.quantisation.scale, np.float32)
    return tensor.real(tensor.data)


def _weights(call: Call, rank: int, data: int = 0) -> Array:
    weights = call.constant(1, "weights")
    if call.tensor(1).quantisation and not call.tensor(data).quantisation:
        weights = dynamic_range_weights(call.operator.kind, call.tensor(1))
    if weights.ndim != rank or not weights.size or weights.dtype.kind != "f":
        raise Refusal(f"its weights must have {rank} axes, and be floats or have a scale")
    return weights


def _bias(call: Call, number: int, filters: int, data: int = 0) -> Array:
    """An integer bias counts in units of the input's scale times the weights'."""
    if call.optional(number) is None:
        return np.zeros(filters, np.float32)
    bias = call.constant(number, "bias").ravel()
    if bias.size != filters:
        raise Refusal(f"it has {filters:,} filters and {bias.size:,} biases")
    if bias.dtype.kind == "f":
        return bias
    grid, weights = call.tensor(data).grid, call.tensor(1).quantisation
    if grid is None or weights is None:
        raise Refusal("its bias is an integer, and its input or its weights have no scale")
    return (bias * (grid.scale * weights.scale.ravel().astype(np.float64))).astype(np.float32)


def _convolve(call: Call, axes: tuple[int, ...], dilated: bool = False) -> Value:
    """`axes` puts the file's weights in ONNX's order."""
    is_row = dilated and call.x.ndim == 3
    x = with_axis(call, call.x, 1) if is_row else _image(call.x)
    weights, channels = _weights(call, 4).transpose(axes), x.shape[3]
    groups, left_over = divmod(channels, weights.shape[1])
    if left_over or not groups or len(weights) % groups:
        raise Refusal(f"its weights do not suit an input of {channels:,} channels")
    stride, dilation = _pair(call, "stride{}"), _pair(call, "dilation{}Factor", default=1)
    pads = _pads(call, x, (np.array(weights.shape[2:]) - 1) * dilation + 1, stride)
    if dilated:
        block = np.array([1] * is_row + call.integers(3, "block shape"))
        added, cropped = (
            np.reshape([0, 0] * is_row + call.integers(n, "paddings"), (2, 2)) for n in (4, 5)
        )
        if stride.max() > 1 or block.shape != (2,) or block.min() < 1:
            raise Refusal("it must have a stride of 1, and blocks of rows and columns")
        dilation, pads = dilation * block, pads * block[:, None] + added - cropped
    y = _channels_first(
        call,
        "Conv",
        x,
        weights,
        _bias(call, 2, len(weights)),
        group=groups,
        strides=stride.tolist(),
        dilations=dilation.tolist(),
        pads=pads.clip(0).T.ravel().tolist(),
    )
    if pads.min() < 0:
        excess = (-pads).clip(0)
        y = call.onnx.Slice(y, excess[:, 0], y.shape[1:3] - excess[:, 1], [1, 2])
    return reshape(call, y, [y.shape[0], *y.shape[2:]]) if is_row else y


def _transposed(call: Call, data: int, bias: int, stride: Array, sizes: Array, same: bool) -> Value:
    """A transposed convolution whose output has the height and width `sizes`."""
    x, weights = _image(call.value(data)), _weights(call, 4, data).transpose(3, 0, 1, 2)
    if len(weights) != x.shape[3]:
        raise Refusal(f"its weights do not suit an input of {x.shape[3]:,} channels")
    kernel = np.array(weights.shape[2:])
    before = _same_pads(sizes.tolist(), kernel, stride)[:, 0] * same
    after = (np.array(x.shape[1:3]) - 1) * stride + kernel - before - sizes
    return _channels_first(
        call,
        "ConvTranspose",
        x,
        weights,
        _bias(call, bias, weights.shape[1], data),
        strides=stride.tolist(),
        pads=[*before.tolist(), *after.clip(0).tolist()],
        output_padding=(-after).clip(0).tolist(),
    )


def _transpose_conv(call: Call) -> Value:
    _, height, width, _ = call.integers(0, "output shape")
    is_same = call.option("padding") == Padding.SAME
    return _transposed(call, 2, 3, _pair(call, "stride{}"), np.array([height, width]), is_same)


def _transpose_conv_with_bias(call: Call) -> Value:
    """MediaPipe's own. Its options are a C structure, in which SAME is 1."""
    padding, across, down = struct.unpack_from("<3i", call.operator.custom_options)
    stride, given = np.array([down, across]), _image(call.x).shape[1:3]
    if stride.min() < 1:
        raise Refusal(f"its stride is {stride.tolist()}")
    sizes = call.result.shape[1:3] + np.subtract(given, call.tensor(0).shape[1:3]) * stride
    return _transposed(call, 0, 2, stride, sizes, padding == 1)


def _fully_connected(call: Call) -> Value:
    if call.option("weightsFormat"):
        raise Refusal("its weights are shuffled for one processor's kernel")
    weights, x = _weights(call, 2), call.x
    filters, depth = weights.shape
    if not (call.option("keepNumDims") and x.shape[-1:] == (depth,)):
        x = reshape(call, x, [-1, depth])
    return call.onnx.Add(call.onnx.MatMul(x, weights.T), _bias(call, 2, filters))


def _batch_matmul(call: Call) -> Value:
    sides = []
    for side, flag in ((call.x, "adjX"), (call.value(1), "adjY")):
        *outer, rows, columns = range(side.ndim)
        if call.option(flag):
            side = call.onnx.Transpose(side, perm=[*outer, columns, rows])
        sides.append(side)
    return call.onnx.MatMul(*sides)


def _pool(call: Call, kind: str) -> Value:
    kernel, stride = _pair(call, "filter{}", "Height", "Width"), _pair(call, "stride{}")
    return _channels_first(
        call,
        kind,
        call.x,
        kernel_shape=kernel.tolist(),
        strides=stride.tolist(),
        pads=_pads(call, call.x, kernel, stride).T.ravel().tolist(),
    )


def _new_sizes(call: Call) -> list[int]:
    height, width = call.integers(1, "size")
    limits.check_shape((height, width, _image(call.x).shape[3]))
    return [height, width]


def _nearest(call: Call, old: int, new: int) -> Array:
    """The row or column that each new one copies. On a border, float32's rounding settles it."""
    corners, real = bool(call.option("alignCorners")), np.float32
    scale = real(old - 1) / real(new - 1) if corners and new > 1 else real(old) / real(new)
    places = (np.arange(new) + 0.5 * call.option("halfPixelCenters")).astype(real) * scale
    return np.floor(places.astype(np.float64) + 0.5 * corners).astype(np.int64).clip(0, old - 1)


def _resize_nearest(call: Call) -> Value:
    x, sizes = _image(call.x), _new_sizes(call)
    pairs = list(zip(x.shape[1:3], sizes, strict=True))
    taken = [_nearest(call, old, new) for old, new in pairs]
    if all(new % old == 0 for old, new in pairs) and all(
        np.array_equal(indices, np.arange(new) * old // new)
        for indices, (old, new) in zip(taken, pairs, strict=True)
    ):
        repeats = [1.0, 1.0, *(float(new // old) for old, new in pairs)]
        return _channels_first(call, "Resize", x, None, repeats, mode="nearest")
    return call.onnx.Gather(call.onnx.Gather(x, taken[0], axis=1), taken[1], axis=2)


def _resize_bilinear(call: Call) -> Value:
    x, sizes = call.x, _new_sizes(call)
    corners, centres = call.option("alignCorners"), call.option("halfPixelCenters")
    convention = "align_corners" if corners else "half_pixel" if centres else "asymmetric"
    shape = [x.shape[0], x.shape[3], *sizes]
    return _channels_first(
        call,
        "Resize",
        x,
        None,
        None,
        shape,
        mode="linear",
        coordinate_transformation_mode=convention,
    )


def _depth_to_space(call: Call) -> Value:
    block, channels = call.option("blockSize"), _image(call.x).shape[3]
    if block < 1 or channels % block**2:
        raise Refusal(f"{channels:,} channels do not make blocks of {block} by {block}")
    return _channels_first(call, "DepthToSpace", call.x, blocksize=block, mode="DCR")


_FILTERS_FIRST, _FILTERS_LAST = (0, 3, 1, 2), (3, 0, 1, 2)

CONVERTERS: dict[str, Converter] = {
    "CONV_2D": partial(_convolve, axes=_FILTERS_FIRST),
    "DEPTHWISE_CONV_2D": partial(_convolve, axes=_FILTERS_LAST),
    "CONV_2D" + DILATED: partial(_convolve, axes=_FILTERS_FIRST, dilated=True),
    "DEPTHWISE_CONV_2D" + DILATED: partial(_convolve, axes=_FILTERS_LAST, dilated=True),
    "TRANSPOSE_CONV": _transpose_conv,
    "Convolution2DTransposeBias": _transpose_conv_with_bias,
    "FULLY_CONNECTED": _fully_connected,
    "BATCH_MATMUL": _batch_matmul,
    "AVERAGE_POOL_2D": partial(_pool, kind="AveragePool"),
    "MAX_POOL_2D": partial(_pool, kind="MaxPool"),
    "RESIZE_BILINEAR": _resize_bilinear,
    "RESIZE_NEAREST_NEIGHBOR": _resize_nearest,
    "DEPTH_TO_SPACE": _depth_to_space,
}
