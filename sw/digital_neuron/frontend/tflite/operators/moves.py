"""Operators that rearrange, select or pad elements, and those that work out shapes."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from ai_edge_litert.schema_py_generated import MirrorPadMode
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.writer import Value, constant
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array


def _like(x: Value) -> Array:
    """An array of the same shape that takes no memory, on which NumPy works out a new shape."""
    return np.broadcast_to(False, x.shape)


def reshape(call: Call, x: Value, shape: Sequence[int]) -> Value:
    """One length may be -1, for what the others leave."""
    lengths = _like(x).reshape(shape).shape
    if x.data is not None:
        return constant(x.data.reshape(lengths))
    return x if lengths == x.shape else call.onnx.Reshape(x, lengths)


def _reshape(call: Call) -> Value:
    if (given := call.optional(1)) and given.ndim == 1:
        return reshape(call, call.x, call.integers(1, "shape"))
    shape = [int(length) for length in call.option("newShape", ())]
    return reshape(call, call.x, [] if shape == [0] else shape)  # Old files write a scalar so.


def _squeeze(call: Call) -> Value:
    axes = {normalize_axis_index(axis, call.x.ndim) for axis in call.option("squeezeDims", ())}
    return reshape(call, call.x, _like(call.x).squeeze(tuple(axes) or None).shape)


def with_axis(call: Call, x: Value, axis: int) -> Value:
    return reshape(call, x, np.expand_dims(_like(x), axis).shape)


def _transpose(call: Call) -> Value:
    order = normalize_axis_tuple(call.integers(1, "permutation"), call.x.ndim)
    if len(order) != call.x.ndim:
        raise Refusal(f"{order} does not permute a tensor of rank {call.x.ndim}")
    return call.onnx.Transpose(call.x, perm=order) if order else call.x


def _space_to_depth(call: Call) -> Value:
    (batch, height, width, channels), block = call.x.shape, call.option("blockSize")
    rows, columns = height // block, width // block
    x = reshape(call, call.x, [batch, rows, block, columns, block, channels])
    x = call.onnx.Transpose(x, perm=[0, 1, 3, 2, 4, 5])
    return reshape(call, x, [batch, rows, columns, -1])


def _sliced(call: Call, x: Value, parts: Sequence[slice]) -> Value:
    """x[parts], as NumPy reads it."""
    cuts = []
    for axis, (length, part) in enumerate(zip(x.shape, parts, strict=True)):
        if (taken := range(length)[part]) != range(length):
            # ONNX counts -1 from the end, so a backward slice to the start must end before -length.
            stop = taken.stop if taken.stop >= 0 else -length - 1
            cuts.append((taken.start, stop, axis, taken.step))
    return call.onnx.Slice(x, *map(list, zip(*cuts, strict=True))) if cuts else x


def _slice(call: Call) -> Value:
    pairs = zip(call.integers(1, "start"), call.integers(2, "size"), strict=True)
    parts = [slice(start, None if size == -1 else start + size) for start, size in pairs]
    return _sliced(call, call.x, parts)


def _strided_slice(call: Call) -> Value:
    """Each entry is a slice, an index, a new axis or an ellipsis, by its bit in five masks."""
    x, parts, shape = call.x, list[slice](), list[int]()
    entries = list(zip(*(call.integers(n, "bounds") for n in (1, 2, 3)), strict=True))

    def marked(mask: str, number: int) -> bool:
        return bool(call.option(f"{mask}Mask") >> number & 1)

    def keep_whole(count: int) -> None:
        shape.extend(x.shape[len(parts) :][:count])
        parts.extend([slice(None)] * count)

    for number, (begin, end, step) in enumerate(entries):
        if marked("ellipsis", number):
            later = sum(not marked("newAxis", n) for n in range(number + 1, len(entries)))
            keep_whole(x.ndim - len(parts) - later)
        elif marked("newAxis", number):
            shape.append(1)
        elif marked("shrinkAxis", number):
            index = range(x.shape[len(parts)])[0 if marked("begin", number) else begin]
            parts.append(slice(index, index + 1))
        else:
            indices = range(x.shape[len(parts)])
            start = None if marked("begin", number) else begin
            if call.option("offset"):  # The end counts from the place where the slice starts.
                end += indices[start::step].start
            part = slice(start, None if marked("end", number) else end, step)
            shape.append(len(indices[part]))
            parts.append(part)
    keep_whole(x.ndim - len(parts))
    return reshape(call, _sliced(call, x, parts), shape)


def _reverse(call: Call) -> Value:
    axes = [normalize_axis_index(axis, call.x.ndim) for axis in call.integers(1, "axes")]
    steps = [-1 if axis in axes else 1 for axis in range(call.x.ndim)]
    return _sliced(call, call.x, [slice(None, None, step) for step in steps])


def _parts(call: Call, x: Value, axis: int, sizes: list[int]) -> list[Value]:
    length = x.shape[axis]
    if sizes.count(-1) == 1:
        sizes[sizes.index(-1)] = length - sum(sizes) - 1
    if sum(sizes) != length or min(sizes) < 0:
        raise Refusal(f"an axis of {length} cannot be split into parts of {sizes}")
    return call.onnx.several("Split", len(sizes), x, sizes, axis=axis)


def _split(call: Call) -> list[Value]:
    x, count = call.value(1), len(call.operator.outputs)
    axis = normalize_axis_index(call.integers(0, "axis")[0], x.ndim)
    return _parts(call, x, axis, [x.shape[axis] // count] * count)


def _split_v(call: Call) -> list[Value]:
    axis = normalize_axis_index(call.integers(2, "axis")[0], call.x.ndim)
    return _parts(call, call.x, axis, call.integers(1, "sizes"))


def _unpack(call: Call) -> list[Value]:
    x = call.x
    axis = normalize_axis_index(call.option("axis"), x.ndim)
    parts = _parts(call, x, axis, [1] * len(call.operator.outputs))
    return [reshape(call, part, x.shape[:axis] + x.shape[axis + 1 :]) for part in parts]


def _joined(call: Call, parts: Sequence[Value]) -> Value:
    axis = normalize_axis_index(call.option("axis"), parts[0].ndim)
    return call.onnx.Concat(*parts, axis=axis) if len(parts) > 1 else parts[0]


def _pack(call: Call) -> Value:
    return _joined(call, [with_axis(call, x, call.option("axis")) for x in call.values])


def _update_slice(call: Call) -> Value:
    """A newer converter fills a loop's list of outputs so."""
    x, update = call.x, call.value(1)
    starts = np.clip(call.integers(2, "start"), 0, np.subtract(x.shape, update.shape))
    box = [slice(start, start + n) for start, n in zip(starts.tolist(), update.shape, strict=True)]
    for axis in reversed(range(x.ndim)):
        sides = (slice(box[axis].start), slice(box[axis].stop, x.shape[axis]))
        whole = [slice(None)] * (x.ndim - 1 - axis)
        before, after = (
            [_sliced(call, x, [*box[:axis], side, *whole])] if range(x.shape[axis])[side] else []
            for side in sides
        )
        if before or after:
            update = call.onnx.Concat(*before, update, *after, axis=axis)
    return update


def _widths(call: Call) -> list[list[int]]:
    widths = np.reshape(call.integers(1, "paddings"), (call.x.ndim, 2))
    if widths.min() < 0:
        raise Refusal("its paddings are negative")
    limits.check_elements((call.x.shape + widths.sum(1)).tolist(), limits.MAX_PADDED_ELEMENTS)
    return list(widths.tolist())


def _pad(call: Call) -> Value:
    fill = call.constant(2, "value").reshape(()) if call.optional(2) else None
    return call.onnx.Pad(call.x, np.transpose(_widths(call)).ravel(), fill)


def _mirror_pad(call: Call) -> Value:
    x, widths = call.x, _widths(call)
    reflects = call.option("mode") == MirrorPadMode.REFLECT
    if any(max(pair) > length - reflects for pair, length in zip(widths, x.shape, strict=True)):
        raise Refusal("it mirrors more than its input has")
    if reflects or np.max(widths) <= 1:
        mode = "reflect" if reflects else "edge"
        return call.onnx.Pad(x, np.transpose(widths).ravel(), mode=mode)
    for axis, pair in enumerate(widths):
        if any(pair):
            x = call.onnx.Gather(x, np.pad(np.arange(x.shape[axis]), pair, "symmetric"), axis=axis)
    return x


def _gather(call: Call) -> Value:
    x, indices, shared = call.x, call.value(1), call.option("batchDims")
    shared += indices.ndim * (shared < 0)
    if math.prod(indices.shape[:shared]) > 1:
        raise Refusal("it gathers with other indices for each of several batches")
    indices = reshape(call, indices, indices.shape[shared:])
    return call.onnx.Gather(x, indices, axis=normalize_axis_index(call.option("axis"), x.ndim))


def _gather_nd(call: Call) -> Value:
    return call.onnx.GatherND(call.x, call.onnx.cast(call.value(1), np.dtype(np.int64)))


def _expand(call: Call, data: int, shape: int) -> Value:
    return call.onnx.Expand(call.value(data), call.integers(shape, "shape"))


def _shape(call: Call) -> Value:
    return constant(np.array(call.x.shape, call.result.dtype))


def _broadcast_args(call: Call) -> Value:
    shape = np.broadcast_shapes(*(tuple(call.integers(n, "shapes")) for n in (0, 1)))
    return constant(np.array(shape, call.result.dtype))


def _range(call: Call) -> Value:
    return call.onnx.Range(*(call.constant(n, "bounds").reshape(()) for n in range(3)))


CONVERTERS: dict[str, Converter] = {
    "RESHAPE": _reshape,
    "SQUEEZE": _squeeze,
    "EXPAND_DIMS": lambda call: with_axis(call, call.x, call.integers(1, "axis")[0]),
    "TRANSPOSE": _transpose,
    "SPACE_TO_DEPTH": _space_to_depth,
    "SLICE": _slice,
    "STRIDED_SLICE": _strided_slice,
    "DYNAMIC_UPDATE_SLICE": _update_slice,
    "REVERSE_V2": _reverse,
    "SPLIT": _split,
    "SPLIT_V": _split_v,
    "UNPACK": _unpack,
    "CONCATENATION": lambda call: _joined(call, call.values),
    "PACK": _pack,
    "PAD": _pad,
    "PADV2": _pad,
    "MIRROR_PAD": _mirror_pad,
    "GATHER": _gather,
    "GATHER_ND": _gather_nd,
    "TILE": lambda call: call.onnx.Tile(call.x, call.integers(1, "repeats")),
    "BROADCAST_TO": partial(_expand, data=0, shape=1),
    "FILL": partial(_expand, data=1, shape=0),
    "ZEROS_LIKE": lambda call: call.onnx.Expand(np.zeros((), call.x.dtype), list(call.x.shape)),
    "SHAPE": _shape,
    "RANK": lambda call: constant(np.int32(call.x.ndim)),
    "BROADCAST_ARGS": _broadcast_args,
    "RANGE": _range,
    "DENSIFY": lambda call: call.x,
}
