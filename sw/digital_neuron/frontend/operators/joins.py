"""Concatenation, and the assignment to a slice that amounts to one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.boxes import narrowed
from digital_neuron.frontend.call import Call, Operator, Value, axes_of
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.operators.composing import Composer
from digital_neuron.frontend.pieces import state_behind
from digital_neuron.frontend.view import PADDING, View, is_uniform
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Misfit, Refusal


def _side_by_side(draft: Draft, views: list[View], axis: int) -> View:
    """Join whole tensors of one height and width, whatever order their views are in."""
    tensor = draft.layer(ops.Concat, [view.tensor for view in views])
    total = draft.shape(tensor)[2]
    parts, first = [], 0
    for view in views:
        channels = draft.shape(view.tensor)[2]
        pixel, channel = np.divmod(draft.positions(view), channels)
        parts.append(pixel * total + first + channel)
        first += channels
    return replace(View.of(tensor, np.concatenate(parts, axis)), batch_axis=views[0].batch_axis)


def _one_view(call: Call, values: Sequence[Value], axis: int) -> View:
    """Join constants and views of one tensor, which adds no node."""
    first = next(value for value in values if isinstance(value, View))
    # Or the next layer would have the host scramble the input into this order.
    call.draft.shape(first.tensor)
    parts = []
    for value in values:
        if isinstance(value, View):
            parts.append((value.index, value.gain, value.offset))
        elif value.size:
            fill = call.for_one_sample(value, first.batch_axis - first.ndim)
            gain = np.broadcast_to(first.gain.take([0], axis), fill.shape)
            parts.append((np.full(fill.shape, PADDING, np.int32), gain, fill))
    limits.check_elements([sum(index.size for index, _, _ in parts)])
    index, gain, offset = (np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True))
    return replace(first, index=index, gain=gain, offset=offset, lattice=None)


def _are_parts(draft: Draft, views: list[View], axis: int) -> bool:
    """Whether views of one tensor make up no more than it, and keep step from pixel to pixel."""
    if sum(view.index.size for view in views) > draft.arrangements[views[0].tensor].size:
        return False
    lead = views[0].index.take(0, axis)
    return all(
        not view.is_padded
        and all(map(is_uniform, (view.gain, view.offset)))
        and not np.ptp(view.index.take(0, axis) - lead)
        for view in views
    )


def _rejoined(call: Call, views: list[View], axis: int) -> list[View]:
    """The views, with each run of parts of one tensor as one."""
    joined = []
    for _, group in groupby(views, lambda view: view.tensor):
        run = list(group)
        whole = len(run) > 1 and _are_parts(call.draft, run, axis)
        joined += [_one_view(call, run, axis)] if whole else run
    return joined


def _sides(draft: Draft, view: View) -> list[list[int]]:
    """For each axis of the view, those of its tensor along which it runs."""
    real = view.index != PADDING
    places = [np.where(real, place, -1) for place in draft.coordinates(view)]
    return [
        [side for side, p in enumerate(places) if ((p != p.max(axis, keepdims=True)) & real).any()]
        for axis in range(view.ndim)
    ]


def _lay_out_history(draft: Draft, views: list[View], axis: int) -> None:
    """Where state joins an input that no layer has read, the join is most likely along time."""
    given = [view for view in views if not state_behind(draft, view.tensor)]
    leader = (given or views)[0]
    others = [n for n, length in enumerate(leader.shape) if length > 1 and n != axis]
    if others and len(given) < len(views):
        channels = others[-1] if axis < others[0] else others[0]
        index = np.moveaxis(leader.index, (axis, channels), (0, -1))
        draft.arrangements[leader.tensor].offer(index.reshape(len(index), -1, index.shape[-1]))


def _side_for(call: Call, views: list[View], axis: int) -> int | None:
    """The tensors' axis that a join runs along, or None if `axis` is to become the channels."""
    draft = call.draft
    long = [view for view in views if view.shape[axis] > 1]
    if not long:
        taken = {side for sides in _sides(draft, views[0]) for side in sides}
        return min({0, 1} - taken, default=2) if 2 in taken else None
    along = [_sides(draft, view)[axis] for view in long]
    shapes = [draft.shape(view.tensor) for view in views]
    are_signals = all(min(shape[:2]) == 1 for shape in shapes)
    if not all({0, 1} & set(sides) for sides in along):
        return None
    if all(view.index.size == view.shape[axis] for view in views):
        return along[0][0] if are_signals and all(shape[2] == 1 for shape in shapes) else None
    is_flattened = max(map(len, along)) > 1
    if not call.feeds_layer and (is_flattened or not are_signals):
        raise Refusal(f"it joins along axis {axis}, which is not the channels")
    return 1 if is_flattened else along[0][0]


def _along(draft: Draft, views: list[View], leader: View, axis: int, side: int) -> View:
    """Join along one side of tensors that all lie as the leader's does."""
    sides = [max(each, default=2) for each in _sides(draft, leader)]
    sides[axis] = side
    order = sorted(range(leader.ndim), key=lambda n: (sides[n], n != axis))
    parts = []
    for view in views:
        image = [math.prod(view.shape[n] for n in order if sides[n] == s) for s in range(3)]
        parts.append(placement.place(draft, view.transposed(order).reshaped(image)))
    lengths = [-1 if n == axis else leader.shape[n] for n in order]
    joined = draft.whole(draft.concat(parts, side)).reshaped(lengths)
    return replace(joined.transposed(np.argsort(order).tolist()), batch_axis=leader.batch_axis)


def _among_constants(call: Call, views: list[View], axis: int) -> View:
    if len({view.tensor for view in views}) > 1:
        if not call.feeds_layer:
            raise Refusal("it joins a constant to several computed tensors")
        joined = _joined(call, views, axis)
        numbers = np.arange(joined.index.size).reshape(joined.shape)
        ends = np.cumsum([view.shape[axis] for view in views[:-1]])
        views = [placement.in_order(joined, order) for order in np.split(numbers, ends, axis)]
    parts = iter(views)
    return _one_view(call, [next(parts) if isinstance(v, View) else v for v in call.values], axis)


def _concat(call: Call) -> View:
    views = [value for value in call.values if isinstance(value, View)]
    has_constant = any(value.size for value in call.values if not isinstance(value, View))
    [axis] = axes_of([call.attributes["axis"]], views[0].ndim)
    if len(views) == 1 and not has_constant:
        return views[0]
    for view in views:
        call.per_sample(view, [axis])
    others = {(*view.shape[:axis], 1, *view.shape[axis + 1 :]) for view in views}
    if len(others) > 1:
        raise Misfit(f"shapes {' and '.join(str(view.shape) for view in views)} do not match")
    limits.check_elements([sum(view.index.size for view in views)])
    return (_among_constants if has_constant else _joined)(call, views, axis)


def _joined(call: Call, views: list[View], axis: int) -> View:
    draft = call.draft
    if call.feeds_layer and len(views := _rejoined(call, views, axis)) == 1:
        return views[0]
    views = [narrowed(draft, view) for view in views]
    flat = all(view.index.size == view.shape[axis] for view in views)
    if not any(draft.arrangements[view.tensor].shape for view in views):
        _lay_out_history(draft, views, axis)
    laid_out = [view for view in views if draft.arrangements[view.tensor].shape]
    if laid_out and (side := _side_for(call, laid_out, axis)) is not None:
        return _along(draft, views, max(laid_out, key=lambda view: view.shape[axis]), axis, side)
    for view in views if flat and draft.state else ():
        draft.arrangements[view.tensor].offer(view.index.reshape(1, 1, -1))
    if flat and all(placement.covers(draft, view) for view in views):
        views = [placement.settled(draft, view) for view in views]
        if len({draft.shape(view.tensor)[:2] for view in views}) == 1:
            return _side_by_side(draft, views, axis)
    # Every operand must lay out its pixels as the first does, whatever its channel count.
    leader = (laid_out or views)[0]
    pixels = placement.image_order(draft, leader, axis)[:, :, 0]
    where = list(np.unravel_index(pixels, leader.shape))
    parts = []
    for view in views:
        where[axis] = np.arange(view.shape[axis])[None, None]
        taps = [w if w.ndim == 3 else w[:, :, None] for w in where]
        order = np.ravel_multi_index(tuple(taps), view.shape)
        tensor = placement.place(draft, placement.in_order(view, order))
        parts.append(placement.from_order(draft, tensor, order, view))
    return _side_by_side(draft, parts, axis)


def _scatter(call: Call) -> Value:
    """PyTorch writes `x[a:b] = y` so. It is a Concat of what lies before, y, and what follows."""
    if not call.feeds_layer:
        raise Refusal("the accelerator takes it only before a learned layer")
    data, updates, indices = call.value(0), call.value(2), call.constant(1, "indices")
    shape, nodes = call.batch.onnx_shape(data), Composer(call)
    places = indices.reshape(-1, indices.shape[-1]) % shape[: indices.shape[-1]]
    box = [range(low, high + 1) for low, high in zip(places.min(0), places.max(0), strict=True)]
    if not np.array_equal(places, list(product(*box))):
        raise Refusal("its indices are not those of a slice")
    result = nodes.Reshape(updates, [*map(len, box), *shape[len(box) :]])
    for axis in reversed(range(len(box))):
        starts, stops = ([getattr(side, end) for side in box[:axis]] for end in ("start", "stop"))
        before, after = (
            [nodes.Slice(data, [*starts, start], [*stops, stop])] if start < stop else []
            for start, stop in ((0, box[axis].start), (box[axis].stop, shape[axis]))
        )
        result = nodes.Concat(*before, result, *after, axis=axis)
    return result


OPERATORS = {
    "Concat": Operator(_concat, "axis", integers=True),
    "ScatterND": Operator(_scatter, only={"reduction": ("none",)}),
}
