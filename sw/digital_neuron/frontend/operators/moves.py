"""Operators that only rearrange, select or pad elements. None of them adds a node."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.call import MIXES_SAMPLES, Call, Operator, Value, axes_of
from digital_neuron.frontend.pieces import taken_apart
from digital_neuron.frontend.view import PADDING, View
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Fault, Misfit, Refusal
from digital_neuron.ir.tensor import Array


def reshape(call: Call, view: View, shape: Sequence[int]) -> View:
    """The view in a new ONNX shape. The batch must stay the outermost part of one axis."""
    old = call.batch.onnx_shape(view)
    if min(shape, default=1) < 1 or math.prod(shape) != math.prod(old):
        raise Misfit(f"shape {list(old)} cannot become {list(shape)}")
    outer, size = math.prod(view.shape[: view.batch_axis]), call.batch.size
    for axis, length in enumerate(shape):
        if math.prod(shape[:axis]) == outer and length % size == 0:
            sample = [*shape[:axis], length // size, *shape[axis + 1 :]]
            return replace(view.reshaped(sample), batch_axis=axis)
    if size > 1:
        raise Fault(MIXES_SAMPLES)
    return replace(view.reshaped(shape), batch_axis=0)


def _reshape(call: Call) -> View:
    old, shape = call.batch.onnx_shape(call.data), call.integers(1, "shape") or []
    if not call.attributes.get("allowzero"):
        shape = [old[i] if n == 0 and i < len(old) else n for i, n in enumerate(shape)]
    if shape.count(-1) == 1 and 0 not in shape:
        shape[shape.index(-1)] = math.prod(old) // -math.prod(shape)
    return reshape(call, call.data, shape)


def _flatten(call: Call) -> View:
    old, axis = call.batch.onnx_shape(call.data), call.attributes.get("axis", 1)
    if abs(axis) > len(old):
        raise Refusal(f"axis {axis} does not suit a tensor of rank {len(old)}")
    return reshape(call, call.data, [math.prod(old[:axis]), math.prod(old[axis:])])


def _squeeze(call: Call) -> View:
    old = call.batch.onnx_shape(call.data)
    ones = [axis for axis, length in enumerate(old) if length == 1]
    axes = axes_of(call.integers(1, "axes") or ones, len(old))
    return reshape(call, call.data, [n for axis, n in enumerate(old) if axis not in axes])


def _unsqueeze(call: Call) -> View:
    shape, axes = list(call.batch.onnx_shape(call.data)), call.integers(1, "axes") or []
    batch_axis = call.data.batch_axis
    for axis in sorted(axes_of(axes, len(shape) + len(axes))):
        shape.insert(axis, 1)
        batch_axis += axis <= batch_axis and call.data.ndim > 0
    view = reshape(call, call.data, shape)
    return replace(view, batch_axis=batch_axis)


def _transpose(call: Call) -> View:
    rank = call.data.ndim
    order = call.attributes.get("perm", list(reversed(range(rank))))
    if sorted(order) != list(range(rank)):
        raise Misfit(f"perm {order} does not suit a tensor of rank {rank}")
    return call.data.transposed(order)


def _offer_steps(call: Call, view: View, selection: View) -> None:
    """An input from which a model takes one vector at a time has a row for each."""
    arrangement = call.draft.arrangements[view.tensor]
    lengths = [length for length in view.shape if length > 1]
    if arrangement.shape is None and lengths[1:] == [selection.index.size]:
        rows = view.index.reshape(lengths)
        if (rows == selection.index.ravel()).all(axis=1).any():
            arrangement.offer(rows[:, None])


def _select(call: Call, view: View, select: Callable[[Array], Array]) -> View:
    if call.feeds_layer and isinstance(call.draft.makers.get(view.tensor), ops.Conv):
        # The convolution can take in its whole bias, and could not take in each part's.
        view = placement.settled(call.draft, view) if placement.is_plain(call.draft, view) else view
    selection = view.moved(select)
    limits.check_elements(selection.shape)
    if selection.index.max() == PADDING:
        # A view must show something of its tensor, so the padding has to become real.
        return placement.copied(call.draft, view).moved(select)
    if (piece := taken_apart(call.draft, selection)) is selection:
        _offer_steps(call, view, selection)
    return piece


def _cut(call: Call, view: View, axis: int, part: slice) -> View:
    return _select(call, view, lambda array: array[(slice(None),) * axis + (part,)])


def _slice(call: Call) -> Value:
    view = call.data
    starts, ends = call.integers(1, "starts") or [], call.integers(2, "ends") or []
    axes = axes_of(call.integers(3, "axes") or range(len(starts)), view.ndim)
    steps = call.integers(4, "steps") or [1] * len(starts)
    parts = [slice(None)] * view.ndim
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        length = call.batch.onnx_shape(view)[axis]
        part = slice(max(start, -length), end, step)
        if range(length)[part] != range(length):
            call.per_sample(view, [axis])
            parts[axis] = part
    rest = view.moved(lambda array: array[*parts])
    if call.feeds_layer and rest.index.size and rest.index.max() == PADDING:
        # Such is the part of a list that a loop has yet to fill.
        return rest.offset.repeat(call.batch.size, view.batch_axis).astype(view.dtype)
    return _select(call, view, lambda array: array[*parts])


def _split(call: Call) -> list[View]:
    view = call.data
    [axis] = axes_of([call.attributes.get("axis", 0)], view.ndim)
    call.per_sample(view, [axis])
    length, count = view.shape[axis], len(call.outputs)
    each = -(-length // count)
    sizes = call.integers(1, "split") or [each] * (count - 1) + [length - each * (count - 1)]
    if sum(sizes) != length or {len(sizes), call.attributes.get("num_outputs", count)} != {count}:
        raise Misfit(f"an axis of {length} cannot be split into {count} parts of {sizes}")
    ends = np.cumsum(sizes)
    return [_cut(call, view, axis, slice(end - n, end)) for n, end in zip(sizes, ends, strict=True)]


def _gather(call: Call) -> View:
    view, indices = call.data, call.constant(1, "indices")
    [axis] = axes_of([call.attributes.get("axis", 0)], view.ndim)
    call.per_sample(view, [axis])
    limits.check_elements([*view.shape[:axis], *indices.shape, *view.shape[axis + 1 :]])
    batch_axis = view.batch_axis + (indices.ndim - 1) * (axis < view.batch_axis)
    gathered = _select(call, view, lambda array: array.take(indices, axis))
    return replace(gathered, batch_axis=min(batch_axis, max(gathered.ndim - 1, 0)))


def _expand(call: Call) -> View:
    shape = call.integers(1, "shape") or []
    limits.check_elements(shape, limits.MAX_TENSOR_ELEMENTS * call.batch.size)
    view, _ = call.broadcast([call.data, np.broadcast_to(0.0, shape)])
    assert isinstance(view, View)
    return view


def _tile(call: Call) -> View:
    view, repeats = call.data, call.integers(1, "repeats") or []
    limits.check_elements([n * times for n, times in zip(view.shape, repeats, strict=True)])
    call.per_sample(view, [axis for axis, times in enumerate(repeats) if times > 1])
    return view.moved(lambda array: np.tile(array, repeats))


def _pad(call: Call) -> View:
    view, amounts = call.data, call.integers(1, "pads") or []
    axes = axes_of(call.integers(3, "axes") or range(view.ndim), view.ndim)
    if len(amounts) != 2 * len(axes):
        raise Refusal(f"it has {len(amounts)} pads for {len(axes)} axes")
    value = call.reals(2, "value", call.attributes.get("value", 0.0)).ravel()
    widths = [(0, 0)] * view.ndim
    for axis, before, after in zip(axes, amounts, amounts[len(axes) :], strict=False):
        if before or after:
            call.per_sample(view, [axis])
            view = _cut(call, view, axis, slice(max(-before, 0), min(after, 0) or None))
            widths[axis] = (max(before, 0), max(after, 0))
    mode = call.attributes.get("mode", "constant")
    return padded(view, widths, value[0] if value.size else 0.0, mode)


def padded(
    view: View, widths: Sequence[tuple[int, int]], value: float, mode: Any = "constant"
) -> View:
    """The view with elements added before and after each axis. ONNX's modes are NumPy's."""
    if not np.any(widths):
        return view
    limits.check_elements([n + sum(width) for n, width in zip(view.shape, widths, strict=True)])
    if mode != "constant":
        return view.moved(lambda array: np.pad(array, widths, mode))
    return replace(
        view,
        index=np.pad(view.index, widths, constant_values=PADDING),
        gain=np.pad(view.gain, widths, mode="edge"),
        offset=np.pad(view.offset, widths, constant_values=value),
    )


def _dropout(call: Call) -> View:
    if np.any(call.constant(2, "training_mode", False)):
        raise Fault("it is in training mode: export the model in evaluation mode")
    return call.data


def _shape(call: Call) -> Array:
    part = slice(call.attributes.get("start", 0), call.attributes.get("end"))
    return np.array(call.batch.onnx_shape(call.value(0))[part], np.int64)


def _size(call: Call) -> Array:
    return np.array(math.prod(call.batch.onnx_shape(call.value(0))), np.int64)


def _keeps_all(translate: Callable[[Call], View | Array], attributes: str = "") -> Operator:
    return Operator(translate, attributes, integers=True, after_softmax=True)


OPERATORS = {
    "Identity": _keeps_all(lambda call: call.data),
    "Dropout": _keeps_all(_dropout, "ratio seed"),
    "Reshape": _keeps_all(_reshape, "allowzero"),
    "Flatten": _keeps_all(_flatten, "axis"),
    "Squeeze": _keeps_all(_squeeze, "axes"),
    "Unsqueeze": _keeps_all(_unsqueeze, "axes"),
    "Transpose": _keeps_all(_transpose, "perm"),
    "Shape": _keeps_all(_shape, "start end"),
    "Size": _keeps_all(_size),
    "Slice": Operator(_slice, "starts ends axes", integers=True),
    "Split": Operator(_split, "axis split num_outputs", integers=True),
    "Gather": Operator(_gather, "axis", integers=True),
    "Expand": Operator(_expand, integers=True),
    "Tile": Operator(_tile, integers=True),
    "Pad": Operator(
        _pad, "pads value", {"mode": ("constant", "edge", "reflect", "wrap")}, integers=True
    ),
}
