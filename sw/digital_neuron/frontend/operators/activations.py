"""Pointwise operators. Those that only clip become a Clip, and the others a table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from digital_neuron.frontend.call import Call, Operator, Value
from digital_neuron.frontend.formula import common_anchor
from digital_neuron.frontend.placement import settled
from digital_neuron.frontend.view import LOWEST, Lattice, View, is_uniform
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.ops.pointwise import Applied
from digital_neuron.ir.tensor import Array

_FLOAT_MAX = float(np.finfo(np.float32).max)
COARSE_LEVELS = 32
"""Rounding to this many levels or fewer is part of a model's function, and not noise."""


def _lattice(view: View) -> Lattice | None:
    """What the model has rounded the view's own values to."""
    if view.lattice is None or not (is_uniform(view.gain) and is_uniform(view.offset)):
        return None
    gain, offset = float(view.gain.flat[0]), float(view.offset.flat[0])
    step, origin = view.lattice.step * abs(gain), view.lattice.origin * gain + offset
    return Lattice(view.lattice.name, step, origin) if step else None


def clip(call: Call, view: View, low: float, high: float, rounding: Lattice | None = None) -> View:
    """As in ONNX, `high` wins where the bounds cross.

    The model's `rounding`, or one that came before, is carried out if it leaves few levels.
    """
    if math.isnan(low) or math.isnan(high):
        raise Refusal("one of its bounds is NaN")
    high = math.inf if high >= _FLOAT_MAX else high
    low = -math.inf if low <= -_FLOAT_MAX else min(low, high)
    draft, lattice = call.draft, rounding or _lattice(view)
    view = settled(draft, view)
    if lattice:
        least, most = np.clip(draft.span(view.tensor), low, high)
        if most - least < (COARSE_LEVELS - 0.5) * lattice.step:
            ends = float(lattice(low, np.floor)), float(lattice(high, np.ceil))
            steps = draft.pointwise(lattice, [draft.clip(view.tensor, *ends)])
            draft.rounded.add(lattice.name)
            view, lattice = view.rebased(steps, lattice), None
    clipped = view.rebased(draft.clip(view.tensor, low, high), lambda v: np.clip(v, low, high))
    return replace(clipped, lattice=lattice)


def share_anchor(call: Call, views: Sequence[View]) -> bool:
    """Whether settled views are, element for element, functions of one tensor."""
    return common_anchor(call.draft.terms, (view.tensor for view in views)) is not None and all(
        np.array_equal(view.index, views[0].index) for view in views[1:]
    )


def pointwise(
    call: Call, function: Callable[..., Array], values: Sequence[Value], **settings: object
) -> View:
    """A function of scalars and of views that all come from one tensor."""
    # Settling comes first, so that a value used twice is settled once.
    values = call.broadcast([settled(call.draft, v) if isinstance(v, View) else v for v in values])
    views = [value for value in values if isinstance(value, View)]
    if not share_anchor(call, views):
        raise Refusal(
            "it combines two computed tensors, which the accelerator can only add, concatenate "
            "or, before a learned layer, multiply, divide or take the larger or smaller of"
        )
    constants = [value for value in values if not isinstance(value, View)]
    if any(np.isnan(constant).any() for constant in constants):
        raise Refusal("its constants hold NaN")
    if not all(map(is_uniform, constants)):
        raise Refusal("its constant differs between elements, and one table must serve them all")
    scalars = tuple(None if isinstance(v, View) else np.float32(v.flat[0]) for v in values)
    with_scalars = Applied(function, scalars, tuple(settings.items()))
    tensor = call.draft.pointwise(with_scalars, [view.tensor for view in views])
    return views[0].rebased(tensor, lambda _: with_scalars(*(view.offset for view in views)))


def _clip(call: Call) -> View:
    low = call.reals(1, "minimum", call.attributes.get("min", -math.inf))
    high = call.reals(2, "maximum", call.attributes.get("max", math.inf))
    return clip(call, call.data, low.item(), high.item())


def _log(call: Call) -> View:
    view = call.data
    if view.softmax is None:
        return pointwise(call, np.log, [view])
    if view.softmax.logarithm or view.softmax.grid:
        raise Refusal("the host takes the logarithm of a plain Softmax only")
    return replace(view, softmax=replace(view.softmax, logarithm=True))


def _erf(x: Array) -> Array:
    """Abramowitz and Stegun's formula 7.1.26, which is good to 1.5e-7. NumPy has no erf."""
    t = 1 / (1 + 0.3275911 * np.abs(x, dtype=np.float64))
    series = np.polyval([1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0], t)
    return np.sign(x) * (1 - series * np.exp(-x * x))


def _gelu(x: Array, approximate: str = "none") -> Array:
    if approximate == "tanh":
        return x / 2 * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x * x * x)))
    return x / 2 * (1 + _erf(x / math.sqrt(2)))


def _sigmoid(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


def _softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def leaky_relu(x: Array, alpha: float = 0.01) -> Array:
    return np.where(x < 0, alpha * x, x)


def _elu(x: Array, alpha: float = 1.0) -> Array:
    return np.where(x < 0, alpha * np.expm1(x), x)


def _selu(x: Array, alpha: float = 1.67326319, gamma: float = 1.05070102) -> Array:
    return gamma * _elu(x, alpha)


def _hard_sigmoid(x: Array, alpha: float = 0.2, beta: float = 0.5) -> Array:
    return np.clip(alpha * x + beta, 0, 1)


def _shrink(x: Array, bias: float = 0.0, lambd: float = 0.5) -> Array:
    return np.where(x < -lambd, x + bias, np.where(x > lambd, x - bias, 0))


def _table(function: Callable[..., Array], attributes: str = "") -> Operator:
    """The operator's attributes are the function's keyword arguments."""
    return Operator(
        lambda call: pointwise(call, function, call.values, **call.attributes), attributes
    )


def _test(function: np.ufunc) -> Operator:
    """A truth value is 0 or 1."""
    return Operator(
        lambda call: replace(pointwise(call, function, call.values), dtype=np.dtype(bool)),
        integers=True,
        sets_type=True,
    )


def _compare(call: Call, function: np.ufunc) -> View:
    """A threshold for each channel becomes a shift, so that one table serves them all."""
    values = call.values
    bounds = [value for value in values if not isinstance(value, View)]
    if bounds and not is_uniform(bounds[0]) and call.feeds_layer:
        wide = call.broadcast(values)
        [bound] = (value for value in wide if not isinstance(value, View))
        values = [v.scaled(offset=-bound) if isinstance(v, View) else np.zeros(()) for v in wide]
    return replace(pointwise(call, function, values), dtype=np.dtype(bool))


def _order(function: np.ufunc) -> Operator:
    return Operator(partial(_compare, function=function), integers=True, sets_type=True)


def _is_nan(call: Call) -> Array:
    """Exporters guard a softmax with it. Nothing that the accelerator computes is NaN."""
    if not call.feeds_layer:
        raise Refusal("the accelerator takes it only before a learned layer")
    return np.zeros(call.batch.onnx_shape(call.data), bool)


def _masked(call: Call) -> Value:
    """A constant choice between a computed tensor and a constant."""
    condition, first, second = call.broadcast(call.values)
    view, fill = (first, second) if isinstance(first, View) else (second, first)
    assert isinstance(view, View) and not isinstance(fill, View)
    kept = np.asarray(condition) == (view is first)
    return view if kept.all() else view.scaled(kept, np.where(kept, 0, np.maximum(fill, LOWEST)))


def _where(call: Call) -> Value:
    computed = [isinstance(value, View) for value in call.values]
    if call.feeds_layer and not computed[0] and sum(computed) == 1:
        return _masked(call)
    return replace(pointwise(call, np.where, call.values), dtype=call.value(1).dtype)


OPERATORS = {
    "Relu": Operator(lambda call: clip(call, call.data, 0.0, math.inf), integers=True),
    "Clip": Operator(_clip, "min max", integers=True),
    "Sigmoid": _table(_sigmoid),
    "Tanh": _table(np.tanh),
    "LeakyRelu": _table(leaky_relu, "alpha"),
    "HardSigmoid": _table(_hard_sigmoid, "alpha beta"),
    "HardSwish": _table(lambda x: x * _hard_sigmoid(x, 1 / 6)),
    "Swish": _table(lambda x, alpha=1.0: x * _sigmoid(alpha * x), "alpha"),
    "Elu": _table(_elu, "alpha"),
    "Selu": _table(_selu, "alpha gamma"),
    "Celu": _table(
        lambda x, alpha=1.0: np.maximum(x, 0) + np.minimum(alpha * np.expm1(x / alpha), 0), "alpha"
    ),
    "Gelu": replace(_table(_gelu), only={"approximate": ("none", "tanh")}),
    "Mish": _table(lambda x: x * np.tanh(_softplus(x))),
    "Softplus": _table(_softplus),
    "Softsign": _table(lambda x: x / (1 + np.abs(x))),
    "ThresholdedRelu": _table(lambda x, alpha=1.0: np.where(x > alpha, x, 0), "alpha"),
    "Shrink": _table(_shrink, "bias lambd"),
    "Erf": _table(_erf),
    "Abs": _table(np.abs),
    "Sign": _table(np.sign),
    "Exp": _table(np.exp),
    "Log": Operator(_log, after_softmax=True),
    "Sqrt": _table(np.sqrt),
    "Reciprocal": _table(np.reciprocal),
    "Pow": _table(np.power),
    "Floor": _table(np.floor),
    "Ceil": _table(np.ceil),
    "Round": _table(np.rint),
    "Sin": _table(np.sin),
    "Cos": _table(np.cos),
    "Atan": _table(np.arctan),
    "Greater": _order(np.greater),
    "GreaterOrEqual": _order(np.greater_equal),
    "Less": _order(np.less),
    "LessOrEqual": _order(np.less_equal),
    "Equal": _test(np.equal),
    "Not": _test(np.logical_not),
    "And": _test(np.logical_and),
    "Or": _test(np.logical_or),
    "IsNaN": Operator(_is_nan, sets_type=True),
    "Where": Operator(_where, integers=True, sets_type=True),
}
