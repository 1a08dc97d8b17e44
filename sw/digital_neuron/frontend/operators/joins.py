"""Concatenation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.call import Call, Operator, Value, axes_of
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.view import PADDING, View, is_uniform
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Refusal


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


def _concat(call: Call) -> View:
    draft = call.draft
    views = [value for value in call.values if isinstance(value, View)]
    has_constant = any(value.size for value in call.values if not isinstance(value, View))
    [axis] = axes_of([call.attributes["axis"]], views[0].ndim)
    if len(views) == 1 and not has_constant:
        return views[0]
    for view in views:
        call.per_sample(view, [axis])
    others = {(*view.shape[:axis], 1, *view.shape[axis + 1 :]) for view in views}
    if len(others) > 1:
        raise Refusal(f"shapes {' and '.join(str(view.shape) for view in views)} do not match")
    limits.check_elements([sum(view.index.size for view in views)])
    if has_constant:
        if len({view.tensor for view in views}) > 1:
            raise Refusal("it joins a constant to several computed tensors")
        return _one_view(call, call.values, axis)
    if call.feeds_layer and len(views := _rejoined(call, views, axis)) == 1:
        return views[0]
    flat = all(view.index.size == view.shape[axis] for view in views)
    laid_out = [view for view in views if draft.arrangements[view.tensor].shape]
    if not flat and laid_out and all(axis in placement.pixel_axes(draft, v) for v in laid_out):
        raise Refusal(f"it joins along axis {axis}, which is not the channels")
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


OPERATORS = {"Concat": Operator(_concat, "axis", integers=True)}
