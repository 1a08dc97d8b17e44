"""Global pooling, and the reductions that mean the same."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.arrangement import image_shape
from digital_neuron.frontend.call import Call, Operator, axes_of
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.operators.matrices import contract
from digital_neuron.frontend.view import View
from digital_neuron.ir import ops
from digital_neuron.ir.limits import Refusal
from dn_models.window import Window

Kind = Literal["mean", "sum", "max"]


def _pool_rows(draft: Draft, rows: View, kind: Kind) -> View | None:
    """Reduce each row, if it is some channels of a whole row or column of pixels, or of them all.

    A maximum must be of one channel. So must a row within one pixel, unless rows differ in theirs.
    """
    plain = placement.rescaled(draft, rows)
    if plain is None or plain.is_padded:
        return None
    height, width, channels = draft.shape(plain.tensor)
    y, x, channel = draft.coordinates(plain)
    kernel = (height if np.ptp(y, 1).any() else 1, width if np.ptp(x, 1).any() else 1)
    taps, repeats = math.prod(kernel), (np.diff(np.sort(plain.index, 1)) == 0).any()
    if rows.shape[1] % taps or repeats:
        return None
    by_pixel = np.sort(channel, axis=1).reshape(len(channel), -1, taps)
    sets, which = np.unique(by_pixel[:, :, 0], axis=0, return_inverse=True)
    is_mixed, is_dense = sets.shape[1] > 1, len(sets) == taps == 1
    if np.ptp(by_pixel, axis=2).any() or (is_mixed and (kind == "max" or is_dense)):
        return None
    window, tensor = Window(kernel), plain.tensor
    if kind == "max":
        tensor = draft.layer(ops.MaxPool, [tensor], window)
    elif taps > 1:
        divisor = np.full(window.output_size(height, width), taps)
        tensor = draft.layer(ops.AveragePool, [tensor], window, divisor)
    if is_mixed:
        draft.check_weights(len(sets) * channels)
        weights = np.zeros((len(sets), 1, 1, channels))
        np.put_along_axis(weights, sets[:, None, None], 1 / sets.shape[1], axis=3)
        tensor = draft.conv(tensor, weights, np.zeros(len(sets)), Window(), 1)
    chosen = which.ravel() if is_mixed else channel[:, 0]
    pooled = draft.whole(tensor).moved(lambda array: array[y.min(1), x.min(1), chosen])
    return pooled.scaled(rows.shape[1], name=draft.name) if kind == "sum" else pooled


def _reduce(call: Call, axes: Sequence[int], keep: bool, kind: Kind) -> View:
    draft, view = call.draft, call.data
    call.per_sample(view, axes)
    kept = [axis for axis in range(view.ndim) if axis not in axes]
    shape = [n if axis in kept else 1 for axis, n in enumerate(view.shape) if keep or axis in kept]
    count = math.prod(view.shape[axis] for axis in axes)

    def as_rows(source: View) -> View:
        return source.transposed([*kept, *sorted(axes)]).reshaped((-1, count))

    rows = result = as_rows(view)
    if count > 1:
        wide = [axis for axis in kept if view.shape[axis] > 1]
        if len(wide) <= 1:
            image = image_shape((len(rows.index), *(view.shape[a] for a in sorted(axes))), 0)
            draft.arrangements[view.tensor].offer(rows.index.T.reshape(image))
        pooled = _pool_rows(draft, rows, kind)
        channel_axis = (wide or kept)[-1] if kept and len(wide) <= 1 else None
        must_pool = kind == "max" and channel_axis is not None
        if pooled is None and (must_pool or not placement.covers(draft, view)):
            # Cropped, padded or reshaped: a copy has the rows and columns that the pool needs.
            rows = as_rows(placement.copied(draft, view, channel_axis if must_pool else None))
            pooled = _pool_rows(draft, rows, kind)
        if pooled is None and kind == "max" and call.feeds_layer:
            rows = placement.copied(draft, as_rows(view), 0)
            pooled = _pool_rows(draft, rows, kind)
        if pooled is None and kind == "max":
            raise Refusal("it takes a maximum over something other than the height and width")
        weights = np.full((count, 1), 1 / count if kind == "mean" else 1.0)
        result = pooled or contract(call, rows, weights)
    batch_axis = view.batch_axis if keep else sum(axis < view.batch_axis for axis in kept)
    return replace(result.reshaped(shape), batch_axis=min(batch_axis, max(len(shape) - 1, 0)))


def _reduction(call: Call, kind: Kind) -> View:
    axes = call.integers(1, "axes")
    if not axes and call.attributes.get("noop_with_empty_axes"):
        return call.data
    axes = axes_of(axes or range(call.data.ndim), call.data.ndim)
    return _reduce(call, axes, bool(call.attributes.get("keepdims", 1)), kind)


def _global_pool(call: Call, kind: Kind) -> View:
    return _reduce(call, range(2, call.data.ndim), True, kind)


_ATTRIBUTES = "axes keepdims noop_with_empty_axes"

OPERATORS = {
    "GlobalAveragePool": Operator(partial(_global_pool, kind="mean")),
    "GlobalMaxPool": Operator(partial(_global_pool, kind="max")),
    "ReduceMean": Operator(partial(_reduction, kind="mean"), _ATTRIBUTES),
    "ReduceSum": Operator(partial(_reduction, kind="sum"), _ATTRIBUTES),
    "ReduceMax": Operator(partial(_reduction, kind="max"), _ATTRIBUTES, integers=True),
}
