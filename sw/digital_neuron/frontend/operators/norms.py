"""Norms, as sums, tables and products. After the last learned layer the host does them exactly."""

from collections.abc import Callable
from functools import partial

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


def _standardised(call: Call, nodes: Composer, centres: bool) -> Value:
    x: Value = call.data
    axes, epsilon = _axes(call, to_the_last=True), call.attributes.get("epsilon", 1e-5)
    if centres:
        x = nodes.Sub(x, nodes.ReduceMean(x, axes))
    deviation = nodes.Sqrt(nodes.Add(nodes.ReduceMean(nodes.Mul(x, x), axes), epsilon))
    y = nodes.Mul(nodes.Div(x, deviation), call.value(1))
    return y if (bias := [*call.inputs, None][2]) is None else nodes.Add(y, bias)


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
    "LayerNormalization": _norm(partial(_standardised, centres=True), "axis epsilon stash_type"),
    "RMSNormalization": _norm(partial(_standardised, centres=False), "axis epsilon stash_type"),
    "LpNormalization": _norm(_unit_length, "axis", p=(1, 2)),
    "ReduceL1": _norm(partial(_reduced, power=1), _REDUCING),
    "ReduceL2": _norm(partial(_reduced, power=2), _REDUCING),
    "ReduceSumSquare": _norm(_sum_of_squares, _REDUCING),
}
