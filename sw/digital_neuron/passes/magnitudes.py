"""Pass: take sqrt(a^2 + b^2), as after a Fourier transform, by CORDIC.

A square needs twice the bits of its root, so tables would lose all that is quiet. Instead the
vector is folded towards the x axis by sums and absolute values, whose error is under 2 % of the
result at any level.
"""

from dataclasses import replace
from math import atan, hypot, inf, sin

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Tensor

_TANGENTS = (1, 1 / 2, 1 / 4)
_PROBES = np.geomspace(1e-3, 1e6, 19, dtype=np.float32)
_EPSILON = 1e-8
"""What exporters add under a root, at most, to keep its gradient finite."""

Sum = dict[Tensor, float]
"""A weighted sum of tensors."""


def take_magnitudes(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    makers: dict[Tensor, MapOperation] = {}
    for tensor, root in graph.makers.items():
        makers[tensor] = root
        add = graph.makers.get(root.inputs[0])
        if not (isinstance(add, ops.Add) and len(add.inputs) == 2 and _factor(root, 0.5, _PROBES)):
            continue
        squares = [graph.makers.get(each) for each in add.inputs]
        factors = [_factor(each, 2, np.r_[-_PROBES, _PROBES]) for each in squares]
        gains = add.gains * np.array(factors)[:, None] * _factor(root, 0.5, _PROBES) ** 2
        if (
            (gains > 0).all()
            and not np.ptp(gains, axis=1).any()
            and abs(add.bias).max() <= _EPSILON
        ):
            x, y = (
                {s.inputs[0]: g**0.5}
                for s, g in zip(filter(None, squares), gains[:, 0], strict=True)
            )
            del makers[tensor]
            makers[tensor] = _added(root.name, _length(root.name, x, y, makers))
    return graph if makers == graph.makers else graph.rebuilt(makers)


def _factor(operation: MapOperation | None, power: float, x: np.ndarray) -> float:
    """The c for which the operation gives c * |x| ** power, or 0."""
    if not isinstance(operation, ops.Pointwise):
        return 0
    ratios = operation.function(x) / np.abs(x) ** power
    return float(ratios[-1]) if ratios[-1] > 0 and np.allclose(ratios, ratios[-1], 1e-4, 0) else 0


def _length(name: str, x: Sum, y: Sum, makers: dict[Tensor, MapOperation]) -> Sum:
    def absolute(value: Sum) -> Sum:
        """Twice its Relu, less itself. A Relu needs no table, and so may have 16 bits."""
        add = _added(f"{name} (fold)", value)
        relu = ops.Clip(add.name, add.outputs, 0, inf)
        makers.update({add.output: add, relu.output: relu})
        return _mixed({relu.output: 2}, value, -1)

    x, growth = absolute(x), 1.0
    for tangent in _TANGENTS:
        y = absolute(y)
        x, y, growth = _mixed(x, y, tangent), _mixed(y, x, -tangent), growth * hypot(1, tangent)
    left = atan(_TANGENTS[-1])
    return _mixed({}, x, left / sin(left) / growth)


def _mixed(first: Sum, second: Sum, gain: float) -> Sum:
    both = {t: first.get(t, 0) + gain * second.get(t, 0) for t in first | second}
    return {tensor: weight for tensor, weight in both.items() if weight}


def _added(name: str, value: Sum) -> ops.Add:
    plain = ops.copy_of(name, *value)
    return replace(plain, gains=plain.gains * np.array([*value.values()], np.float32)[:, None])
