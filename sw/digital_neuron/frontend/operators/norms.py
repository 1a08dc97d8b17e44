"""Norms, as sums, tables and products. After the last learned layer the host does them exactly."""

from collections.abc import Callable
from functools import partial

import numpy as np

from digital_neuron.frontend.arrangement import image_shape
from digital_neuron.frontend.call import Call, Operator, Value, axes_of
from digital_neuron.frontend.operators.composing import Composer
from digital_neuron.ir.limits import Refusal

_LEAST_LENGTH = 1e-12
"""A vector of zeros stays one."""


def _axes(call: Call, to_the_last: bool) -> list[int]:
    """Those that it runs along. If that is the last alone, it is the input's channels."""
    x = call.data
    [axis] = axes_of([call.attributes.get("axis", -1)], x.ndim)
    if axis == x.ndim - 1:
        call.draft.arrangements[x.tensor].offer(x.index.reshape(image_shape(x.shape, -1)))
    return list(range(axis, x.ndim if to_the_last else axis + 1))


def _standardised(call: Call, nodes: Composer, x: Value, axes: list[int], centres: bool) -> Value:
    if centres:
        x = nodes.Sub(x, nodes.ReduceMean(x, axes))
    epsilon = call.attributes.get("epsilon", 1e-5)
    return nodes.Div(x, nodes.Sqrt(nodes.Add(nodes.ReduceMean(nodes.Mul(x, x), axes), epsilon)))


def _by_layer(call: Call, nodes: Composer, centres: bool) -> Value:
    y = _standardised(call, nodes, call.data, _axes(call, to_the_last=True), centres)
    y = nodes.Mul(y, call.value(1))
    return y if (bias := [*call.inputs, None][2]) is None else nodes.Add(y, bias)


def _by_group(call: Call) -> Value:
    """An instance norm has a group for each channel. No tail holds either."""
    nodes, x = Composer(call), call.data
    shape, groups = call.batch.onnx_shape(x), call.attributes.get("num_groups", x.shape[1])
    arrangement = call.draft.arrangements[x.tensor]
    arrangement.offer(np.moveaxis(x.index, 1, -1).reshape(image_shape(x.shape, 1)))
    y = _standardised(call, nodes, nodes.Reshape(x, [shape[0], groups, -1]), [2], centres=True)
    # Before opset 21 these went by group.
    gain, bias = (
        each.repeat(shape[1] // each.size).reshape(-1, *[1] * (x.ndim - 2))
        for each in (call.reals(1, "scale"), call.reals(2, "bias"))
    )
    return nodes.Add(nodes.Mul(nodes.Reshape(y, shape), gain), bias)


def _length(nodes: Composer, x: Value, power: int, *axes: object, **settings: object) -> Value:
    if power == 1:
        return nodes.ReduceSum(nodes.Abs(x), *axes, **settings)
    return nodes.Sqrt(nodes.ReduceSum(nodes.Mul(x, x), *axes, **settings))


def _unit_length(call: Call, nodes: Composer) -> Value:
    length = _length(nodes, call.data, call.attributes.get("p", 2), _axes(call, to_the_last=False))
    return nodes.Div(call.data, nodes.Max(length, _LEAST_LENGTH))


def _reduced(call: Call, nodes: Composer, power: int) -> Value:
    return _length(nodes, call.data, power, *call.inputs[1:], **call.attributes)


def _sum_of_squares(call: Call, nodes: Composer) -> Value:
    return nodes.ReduceSum(nodes.Mul(call.data, call.data), *call.inputs[1:], **call.attributes)


def _norm(compose: Callable[[Call, Composer], Value], attributes: str, **only: tuple) -> Operator:
    def translate(call: Call) -> Value:
        if not call.feeds_layer:
            raise Refusal("the accelerator takes a norm only before a learned layer")
        return compose(call, Composer(call))

    return Operator(translate, attributes, only)


_REDUCING = "axes keepdims noop_with_empty_axes"

OPERATORS = {
    "LayerNormalization": _norm(partial(_by_layer, centres=True), "axis epsilon stash_type"),
    "RMSNormalization": _norm(partial(_by_layer, centres=False), "axis epsilon stash_type"),
    "GroupNormalization": Operator(_by_group, "epsilon num_groups stash_type"),
    "InstanceNormalization": Operator(_by_group, "epsilon"),
    "LpNormalization": _norm(_unit_length, "axis", p=(1, 2)),
    "ReduceL1": _norm(partial(_reduced, power=1), _REDUCING),
    "ReduceL2": _norm(partial(_reduced, power=2), _REDUCING),
    "ReduceSumSquare": _norm(_sum_of_squares, _REDUCING),
}
