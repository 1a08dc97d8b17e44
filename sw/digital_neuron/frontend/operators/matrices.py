"""Products of matrices: a dense layer, a stack of them, or two that are both computed."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.arrangement import image_shape
from digital_neuron.frontend.call import MIXES_SAMPLES, Call, Operator, Value
from digital_neuron.frontend.heads import Heads
from digital_neuron.frontend.operators.arithmetic import weighted_sum
from digital_neuron.frontend.view import View, compact, is_uniform
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Fault, Misfit, Refusal
from digital_neuron.ir.tensor import Array
from dn_models.window import Window

_Matrix = TypeVar("_Matrix", View, Array, Value)


def contract(call: Call, view: View, matrix: Array) -> View:
    """view @ matrix, over the view's last axis."""
    if view.shape[-1] != len(matrix):
        shape = list(call.batch.onnx_shape(view))
        raise Misfit(f"a tensor of shape {shape} does not suit weights of {list(matrix.shape)}")
    limits.check_elements([*view.shape[:-1], matrix.shape[1]])
    arrangement = call.draft.arrangements[view.tensor]
    image = view.shape if view.ndim == 3 else image_shape(view.shape, -1)
    arrangement.offer(view.index.reshape(image), firm=True)
    if view.index.size == len(matrix) and arrangement.is_pixel(view.index):
        arrangement.firm = True  # It is one step of a sequence.

    def times_matrix(source: View) -> View:
        rows = source.reshaped((-1, len(matrix)))
        return placement.multiply(call.draft, rows, np.asarray(matrix, np.float32))

    try:
        product = times_matrix(view)
    except placement.Irregular:
        product = times_matrix(placement.copied(call.draft, view, view.ndim - 1))
    return replace(product.reshaped((*view.shape[:-1], -1)), batch_axis=view.batch_axis)


def _swap(value: _Matrix) -> _Matrix:
    """Transpose the last two axes."""
    axes = [*range(value.ndim - 2), *reversed(range(value.ndim)[-2:])]
    return value.transposed(axes) if isinstance(value, View) else value.transpose(axes)


def _stacked(call: Call, left: View, right: Value) -> tuple[View, Value]:
    """Both, with the same axes before their last two."""
    shapes = [call.batch.onnx_shape(value) for value in (left, right)]
    if shapes[0][-1] != shapes[1][-2]:
        raise Misfit(f"matrices of shapes {shapes[0]} and {shapes[1]} cannot be multiplied")
    views = [value for value in (left, right) if isinstance(value, View)]
    for view in views:
        call.per_sample(view, [view.ndim - 1] + [view.ndim - 2] * (len(views) > 1))
    if call.batch.size > 1 and len({view.ndim - view.batch_axis for view in views}) > 1:
        raise Fault(MIXES_SAMPLES)
    if not isinstance(right, View) and left.batch_axis < left.ndim - 2:
        right = call.for_one_sample(right, left.batch_axis - left.ndim)
    outer = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    limits.check_elements([*outer, left.shape[-2], right.shape[-1]])

    def widened(array: Array) -> Array:
        limits.check_elements([*outer, *array.shape[-2:]], limits.MAX_WEIGHTS)
        return np.broadcast_to(array, (*outer, *array.shape[-2:]))

    batch_axis = left.batch_axis + len(outer) + 2 - left.ndim
    right = right.moved(widened) if isinstance(right, View) else widened(right)
    return replace(left.moved(widened), batch_axis=batch_axis), right


def _by_weights(call: Call, left: View, weights: Array) -> View:
    """A convolution, with a group for each matrix of the stack."""
    left, stack = _stacked(call, left, weights)
    heads = Heads((), [left.ndim - 2], range(left.ndim - 2))
    filters = np.swapaxes(np.asarray(stack), -1, -2).reshape(-1, 1, 1, left.shape[-1])
    source, groups = heads.tensor(call.draft, left), heads.count(left.shape)
    tensor = call.draft.conv(source, filters, np.zeros(len(filters)), Window(), groups)
    product = heads.view(call.draft, tensor, (*left.shape[:-1], weights.shape[-1]))
    return replace(product, batch_axis=left.batch_axis)


def _without_gain(view: View) -> tuple[View, float]:
    is_free = is_uniform(view.gain) and view.gain.flat[0] > 0 and not compact(view.offset).any()
    return (view.rebased(view.tensor), float(view.gain.flat[0])) if is_free else (view, 1.0)


def _of_two(call: Call, left: View, right: View) -> View:
    """The one that has each sum's terms in a pixel flows past, and the other becomes weights."""
    draft = call.draft
    if (longest := max(*left.shape[-2:], right.shape[-1])) > limits.MAX_TOKENS:
        raise Fault(f"it has {longest:,} tokens, over the limit of {limits.MAX_TOKENS:,}")
    for view in (left, right):
        draft.arrangements[view.tensor].offer(view.index.reshape(image_shape(view.shape, -1)))
    left, wide = _stacked(call, left, right)
    assert isinstance(wide, View)
    rows, columns, batch_axis = left.ndim - 2, left.ndim - 1, left.batch_axis
    across = placement.pixel_axes(draft, wide)
    is_swapped = columns in placement.pixel_axes(draft, left) and rows not in across
    if is_swapped:
        left, wide = _swap(wide), _swap(left)
        across = placement.pixel_axes(draft, wide)
    heads = Heads.of(draft, left, [rows])
    transposed = rows not in across or columns in across
    (left, gain), (wide, other) = _without_gain(left), _without_gain(wide)
    tensors = [heads.tensor(draft, left), heads.tensor(draft, _swap(wide) if transposed else wide)]
    tensor = draft.layer(ops.MatMul, tensors, heads.count(left.shape), transposed, gain * other)
    product = heads.view(draft, tensor, (*left.shape[:-1], wide.shape[-1]))
    return replace(_swap(product) if is_swapped else product, batch_axis=batch_axis)


def _product(call: Call, left: Value, right: Value) -> Value:
    if not isinstance(left, View):
        if not isinstance(right, View):
            return left @ right
        product = _product(call, _swap(right), _swap(left))
        return _swap(product) if min(left.ndim, right.ndim) > 1 else product
    is_stack = math.prod(right.shape[:-2]) != 1 or right.ndim > max(left.ndim, 2)
    if isinstance(right, View) or is_stack:
        # As in NumPy, a vector is a matrix for the time being.
        a = left.reshaped((1, -1)) if left.ndim == 1 else left
        b = right.reshaped((-1, 1)) if isinstance(right, View) and right.ndim == 1 else right
        both = _of_two(call, a, b) if isinstance(b, View) else _by_weights(call, a, b)
        sides = both.shape[-2:][left.ndim == 1 : 1 + (right.ndim > 1)]
        return both.reshaped((*both.shape[:-2], *sides))
    call.per_sample(left, [left.ndim - 1])
    if right.ndim == 1:
        return contract(call, left, right[:, None]).reshaped(left.shape[:-1])
    return contract(call, left, right.reshape(right.shape[-2:]))


def _gemm(call: Call) -> View:
    left, right, attributes = call.value(0), call.value(1), call.attributes
    if right.ndim != 2 or (left.ndim != 2 and (call.opset < 29 or not left.ndim)):
        raise Refusal(f"it needs two matrices, and has ranks {left.ndim} and {right.ndim}")
    left = _swap(left) if attributes.get("transA") else left
    right = _swap(right) if attributes.get("transB") else right
    terms = [_product(call, left, right), *(v for v in call.inputs[2:] if v is not None)]
    factors = [attributes.get("alpha", 1.0), attributes.get("beta", 1.0)]
    return weighted_sum(call, terms, factors[: len(terms)])


OPERATORS = {
    "MatMul": Operator(lambda call: _product(call, call.value(0), call.value(1))),
    "Gemm": Operator(_gemm, "alpha beta transA transB"),
}
