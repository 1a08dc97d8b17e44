"""Sums and products, element by element."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from digital_neuron.frontend import placement
from digital_neuron.frontend.boxes import narrowed
from digital_neuron.frontend.call import Call, Operator, Value
from digital_neuron.frontend.operators.activations import clip, leaky_relu, pointwise, share_anchor
from digital_neuron.frontend.view import LOWEST, PADDING, View, compact, is_uniform
from digital_neuron.ir import ops
from digital_neuron.ir.limits import Fault, Refusal
from digital_neuron.ir.tensor import Array, Tensor


def affine(call: Call, view: View, gain: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> View:
    """gain * view + offset, for constants in ONNX's shapes."""
    gains, offsets = np.asarray(gain, np.float64), np.asarray(offset, np.float64)
    if gains.size == offsets.size == 1 and not (is_uniform(view.gain) and is_uniform(view.offset)):
        # This may be the x + 3 of x * clip(x + 3), which must be seen to be a function of x.
        view = placement.rescaled(call.draft, view) or view
    if np.isfinite(offsets).any():  # The rest is a mask.
        offsets = np.maximum(offsets, LOWEST)
    wide, *constants = call.broadcast([view, gains, offsets])
    assert isinstance(wide, View)
    return wide.scaled(np.asarray(constants[0]), np.asarray(constants[1]), call.draft.name)


def _add_views(call: Call, views: list[View]) -> View:
    draft = call.draft
    first = views[0]
    if all(v.tensor is first.tensor and np.array_equal(v.index, first.index) for v in views):
        gain, offset = np.sum([(view.gain, view.offset) for view in views], axis=0)
        return replace(first, gain=gain, offset=offset, scaled_by=draft.name)
    views = [placement.settled(draft, view) for view in views]
    if share_anchor(call, views):
        return pointwise(call, _total, views)
    return _element_by_element(call, views, draft.add)


def _total(*terms: Array) -> Array:
    return np.asarray(np.sum(terms, axis=0))


def _element_by_element(
    call: Call, views: Sequence[View], combine: Callable[[list[Tensor]], Tensor]
) -> View:
    """What a layer makes of views of one shape, once they are tensors that lie alike."""
    draft = call.draft

    # The others follow the operand that is a whole tensor already and has the fewest pixels,
    # in rows and columns that the model has too.
    def cost(view: View) -> tuple[bool, bool, int, bool]:
        shape = draft.arrangements[view.tensor].shape
        sides = (shape or (0,))[:2]
        is_foreign = not {1, *view.shape}.issuperset(sides)
        return shape is None, not placement.covers(draft, view), math.prod(sides), is_foreign

    order = placement.image_order(draft, min(views, key=cost))
    tensors = [placement.place(draft, placement.in_order(view, order)) for view in views]
    return placement.from_order(draft, combine(tensors), order, views[0])


def weighted_sum(call: Call, values: Sequence[Value], factors: Sequence[float]) -> View:
    terms = list(zip(values, factors, strict=True))
    views = [v if f == 1 else affine(call, v, f) for v, f in terms if isinstance(v, View)]
    constants = [f * np.asarray(v, np.float64) for v, f in terms if not isinstance(v, View)]
    total = views[0]
    if len(views) > 1:
        wide = [value for value in call.broadcast(views) if isinstance(value, View)]
        sizes = [view.index.size for view in views]
        if min(sizes) < wide[0].index.size and not call.feeds_layer:
            raise Refusal("it broadcasts one computed tensor over another")
        total = _add_views(call, wide)
    for constant in constants:
        total = affine(call, total, offset=constant)
    return total


def _sum(call: Call) -> View:
    return weighted_sum(call, call.values, [1.0] * len(call.inputs))


def _without_gain(view: View) -> View | None:
    """The view over its gain, if that varies and is all that is left to do to its tensor."""
    shifted = view.offset != 0
    if is_uniform(view.gain) or (shifted & ((view.index != PADDING) | (view.gain == 0))).any():
        return None
    return view.rebased(view.tensor, lambda fill: fill / np.where(shifted, view.gain, 1))


def _gated_order(call: Call, image: View, factors: View, small: View) -> Array | None:
    """An order of the image in which the factors go by channel alone. `small` has each once."""
    draft, shape = call.draft, call.draft.arrangements[image.tensor].shape
    if shape and shape[0] * shape[1] > 1 and placement.covers(draft, image):
        order = placement.image_order(draft, image)
        if not np.ptp(placement.in_order(factors, order).index, axis=(0, 1)).any():
            return order
    varying = [axis - small.ndim for axis, length in enumerate(small.shape) if length > 1]
    if image.index.size == max(image.shape, default=1) or len(varying) > 1:
        return None
    axis = varying[0] % image.ndim if varying else None
    if call.feeds_layer and shape and axis in placement.pixel_axes(draft, image):
        return None
    return placement.image_order(draft, image, axis)


def _gate(call: Call, first: View, second: View) -> View | None:
    """An image times one factor for each of its channels, if that is what the two are."""
    draft = call.draft
    whole = call.broadcast([first, second])[0]
    cores = (placement.unrepeated(draft, view) for view in (first, second))
    small, large = sorted(cores, key=lambda view: view.index.size)
    factors, image, _ = call.broadcast([small, large, whole])
    assert isinstance(factors, View) and isinstance(image, View)
    if image.index.size > max(first.index.size, second.index.size):
        return None
    if (order := _gated_order(call, image, factors, small)) is None:
        return None
    tensor = placement.place(draft, placement.in_order(image, order))
    gate = placement.place(draft, placement.in_order(factors, order[:1, :1]))
    return placement.from_order(draft, draft.layer(ops.Gate, [tensor, gate]), order, image)


def _is_product(call: Call, views: Sequence[View]) -> bool:
    """Whether two computed tensors are for a Product to multiply, and not a table or the host."""
    if not call.feeds_layer:
        return False
    wide = call.broadcast([placement.settled(call.draft, view) for view in views])
    return not share_anchor(call, [view for view in wide if isinstance(view, View)])


def _times(call: Call, views: Sequence[View]) -> View:
    """A gain is left for the layer after the Product to take in."""
    draft, factors, gain = call.draft, [], np.ones(())
    for view in views:
        if not (view.is_padded or compact(view.offset).any()):
            view, gain = view.rebased(view.tensor), gain * compact(view.gain)
        factors.append(placement.settled(draft, narrowed(draft, view, always=True)))
    wide = [view for view in call.broadcast(factors) if isinstance(view, View)]
    product = _element_by_element(call, wide, partial(draft.layer, ops.Product))
    return product.scaled(gain, name=draft.name)


def _mul(call: Call) -> Value:
    view, other = sorted(call.values, key=lambda value: not isinstance(value, View))
    assert isinstance(view, View)
    if not isinstance(other, View):
        product = affine(call, view, other)
        # A cell's first step multiplies by a state of zeros.
        is_zero = call.feeds_layer and not other.any()
        return np.zeros(call.batch.onnx_shape(product), view.dtype) if is_zero else product
    for scaled, rest in ((view, other), (other, view)):
        # TensorFlow moves the gain of a batch normalisation into the x * f(x) before it.
        if scaled.shape == rest.shape and (bare := _without_gain(scaled)):
            factors = [bare, placement.settled(call.draft, rest)]
            if share_anchor(call, factors):
                product = pointwise(call, np.multiply, factors)
                return product.scaled(compact(scaled.gain), name=call.draft.name)
    if gated := _gate(call, view, other):
        return gated
    if _is_product(call, [view, other]):
        return _times(call, [view, other])
    return pointwise(call, np.multiply, call.values)


def _div(call: Call) -> Value:
    dividend, divisor = call.values
    if not isinstance(divisor, View):
        return affine(call, call.data, 1 / call.reals(1, "divisor"))
    if isinstance(dividend, View):
        is_table = not _is_product(call, [dividend, divisor])
    else:
        is_table = not call.feeds_layer or is_uniform(dividend)
    if is_table:
        return pointwise(call, np.divide, call.values)
    return _mul(replace(call, inputs=[dividend, pointwise(call, np.reciprocal, [divisor])]))


def _prelu(call: Call) -> View:
    slope = call.reals(1, "slope")
    if is_uniform(slope):
        return pointwise(call, leaky_relu, [call.data, slope])
    view = placement.settled(call.draft, call.data)
    positive = clip(call, view, 0.0, math.inf)
    return _add_views(call, [affine(call, view, slope), affine(call, positive, 1 - slope)])


def _batch_normalization(call: Call) -> View:
    view = call.data
    if len(call.outputs) > 1:
        raise Fault("it is in training mode: export the model in evaluation mode")
    names = ("scale", "bias", "mean", "variance")
    scale, bias, mean, variance = (call.reals(i + 1, name) for i, name in enumerate(names))
    gain = scale / np.sqrt(variance + call.attributes.get("epsilon", 1e-5))
    shape = gain.shape + (1,) * (view.ndim - 1 - gain.ndim)
    return affine(call, view, gain.reshape(shape), (bias - mean * gain).reshape(shape))


OPERATORS = {
    "Add": Operator(_sum),
    "Sum": Operator(_sum),
    "Mean": Operator(lambda call: affine(call, _sum(call), 1 / len(call.inputs))),
    "Sub": Operator(lambda call: weighted_sum(call, call.values, [1.0, -1.0])),
    "Neg": Operator(lambda call: affine(call, call.data, -1.0)),
    "Mul": Operator(_mul),
    "Div": Operator(_div),
    "PRelu": Operator(_prelu),
    "BatchNormalization": Operator(
        _batch_normalization, "epsilon momentum spatial", {"training_mode": (0,)}
    ),
}
