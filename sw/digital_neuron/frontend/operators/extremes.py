"""Max and Min: a clip against a constant, a table within a formula, and otherwise maxout."""

import math
from functools import partial, reduce

import numpy as np

from digital_neuron.frontend.call import Call, Operator
from digital_neuron.frontend.operators.activations import clip, pointwise, share_anchor
from digital_neuron.frontend.operators.arithmetic import weighted_sum
from digital_neuron.frontend.placement import settled
from digital_neuron.frontend.view import View, is_uniform
from digital_neuron.ir.tensor import Array


def _bounded(call: Call, view: View, choose: np.ufunc, at: float) -> View:
    low, high = (at, math.inf) if choose is np.maximum else (-math.inf, at)
    return clip(call, view, low, high)


def _of_two(call: Call, choose: np.ufunc, first: View, second: View) -> View:
    """max(a, b) = b + max(a - b, 0), which is two additions with a clip between them."""
    excess = _bounded(call, weighted_sum(call, [first, second], [1.0, -1.0]), choose, 0.0)
    return weighted_sum(call, [second, excess], [1.0, 1.0])


def _of_all(*operands: Array, choose: np.ufunc) -> Array:
    return reduce(choose, operands)


def _is_formula(call: Call) -> bool:
    views = [settled(call.draft, value) for value in call.values if isinstance(value, View)]
    return share_anchor(call, [view for view in call.broadcast(views) if isinstance(view, View)])


def _extreme(call: Call, choose: np.ufunc) -> View:
    values = call.broadcast(call.values)
    views = [value for value in values if isinstance(value, View)]
    constants = [value for value in values if not isinstance(value, View)]
    # After the last layer the host does it exactly, so there `pointwise` refuses two tensors.
    if len(views) > 1 and (not call.feeds_layer or _is_formula(call)):
        return pointwise(call, _of_all, call.values, choose=choose)
    view = reduce(partial(_of_two, call, choose), views)
    if not constants:
        return view
    bound = np.asarray(reduce(choose, constants))
    shift, at = (0.0, float(bound.flat[0])) if is_uniform(bound) else (bound, 0.0)
    return _bounded(call, view.scaled(offset=-shift), choose, at).scaled(offset=shift)


OPERATORS = {
    "Max": Operator(partial(_extreme, choose=np.maximum), integers=True),
    "Min": Operator(partial(_extreme, choose=np.minimum), integers=True),
}
