"""Softmax: left to the host if it comes last, and otherwise exponentials over their sum."""

from dataclasses import replace
from functools import partial

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.arrangement import image_shape
from digital_neuron.frontend.call import Call, Operator, axes_of
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.heads import Heads
from digital_neuron.frontend.view import LOWEST, PendingSoftmax, View
from digital_neuron.ir import ops
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array

_MASKING = 40
"""A constant that is so far below another in its row masks its place."""


def _softmax(call: Call, logarithm: bool) -> View:
    view = call.data
    [axis] = axes_of([call.attributes.get("axis", -1 if call.opset >= 13 else 1)], view.ndim)
    axes = [axis] if call.opset >= 13 else list(range(axis, view.ndim))
    call.per_sample(view, axes)
    if call.feeds_layer and not logarithm:
        order = [*(n for n in range(view.ndim) if n not in axes), *axes]
        turned = view.transposed(order)
        rows = _shares(call.draft, turned.reshaped((1, *turned.shape[: -len(axes)], -1)))
        shares = rows.reshaped(turned.shape).transposed(np.argsort(order).tolist())
        return replace(shares, batch_axis=view.batch_axis)
    view = placement.copied(call.draft, placement.settled(call.draft, view))
    group = np.zeros(call.draft.arrangements[view.tensor].size, np.int32)
    group[view.index] = view.index.min(tuple(axes), keepdims=True)
    return replace(view, softmax=PendingSoftmax(call.outputs[0], logarithm, group))


def _shares(draft: Draft, view: View) -> View:
    """Along the last axis."""
    draft.arrangements[view.tensor].offer(view.index.reshape(image_shape(view.shape, -1)))
    view, mask = _unmasked(view)
    heads = Heads.of(draft, view, ())
    # A map keeps its rows, and anything else has the last of its axes for columns.
    pixels = [axis for axis in heads.rows if view.shape[axis] > 1]
    heads = replace(
        heads, rows=[axis for axis in heads.rows if axis not in pixels[-1:]], columns=pixels[-1:]
    )
    groups, size = heads.count(view.shape), view.shape[-1]
    mask = None if mask is None else heads.image(mask)
    exponentials = draft.layer(ops.Exponentials, [heads.tensor(draft, view)], groups, mask)
    ones = np.ones((groups, size), np.float32)
    inverse = draft.layer(ops.InverseNorm, [exponentials], 1, ones, 0.0, size, 1.0)
    return heads.view(draft, draft.layer(ops.Product, [exponentials, inverse]), view.shape)


def _unmasked(view: View) -> tuple[View, Array | None]:
    """The view without the constants that shut places out, and those constants."""
    top = view.offset.max(axis=-1, keepdims=True)
    if top.min() < LOWEST / 2**20:
        raise Refusal("its mask leaves one of its rows no place")
    shut = view.offset < top - _MASKING
    if not shut.any():
        return view, None
    gains, offsets = (array[~shut] for array in (view.gain, view.offset))
    gain = np.where(shut, np.median(gains), view.gain)
    offset = np.where(shut, np.median(offsets), view.offset)
    mask = np.where(shut, np.clip(view.offset - offset, LOWEST / 2, -_MASKING), 0)
    return replace(view, gain=gain, offset=offset), mask.astype(np.float32)


OPERATORS = {
    "Softmax": Operator(partial(_softmax, logarithm=False), "axis"),
    "LogSoftmax": Operator(partial(_softmax, logarithm=True), "axis"),
}
