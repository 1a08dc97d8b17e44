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
from digital_neuron.frontend.operators.arithmetic import contract
from digital_neuron.frontend.view import View
from digital_neuron.ir import ops
from digital_neuron.ir.limits import Refusal
from dn_models.window import Window

Kind = Literal["mean", "sum", "max"]


def _pool_rows(draft: Draft, rows: View, kind: Kind) -> View | None:
    """Reduce each row, if it is all of one channel, or one whole row or column of a channel."""
    plain = placement.rescaled(draft, rows)
    if plain is None or plain.is_padded:
        return None
    height, width, _ = draft.shape(plain.tensor)
    y, x, channel = draft.coordinates(plain)
    kernel = (height if np.ptp(y, 1).any() else 1, width if np.ptp(x, 1).any() else 1)
    repeats = (np.diff(np.sort(plain.index, 1)) == 0).any()
    if np.ptp(channel, 1).any() or math.prod(kernel) != rows.shape[1] or repeats:
        return None
    window = Window(kernel)
    if kind == "max":
        tensor = draft.layer(ops.MaxPool, [plain.tensor], window)
    else:
        divisor = np.full(window.output_size(height, width), rows.shape[1])
        tensor = draft.layer(ops.AveragePool, [plain.tensor], window, divisor)
    pooled = draft.whole(tensor).moved(lambda array: array[y.min(1), x.min(1), channel[:, 0]])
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
