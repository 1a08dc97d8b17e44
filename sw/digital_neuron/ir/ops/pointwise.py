"""Any function of one value. It becomes a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.tensor import Array, Doubles, Reals

_POINTS = 1025


@dataclass(frozen=True)
class Applied:
    """A function with its scalars and settings filled in. Each argument that is None is left open.

    Unlike a closure, it equals any other that was made in the same way.
    """

    function: Callable[..., Array]
    arguments: tuple[np.float32 | None, ...] = (None,)
    settings: tuple[tuple[str, object], ...] = ()

    def __call__(self, *operands: Array) -> Array:
        remaining = iter(operands)
        arguments = (next(remaining) if each is None else each for each in self.arguments)
        return self.function(*arguments, **dict(self.settings))


def _line(x: Array, gain: np.float32, bias: np.float32) -> Array:
    return gain * x + bias


def line(gain: float, bias: float) -> Applied:
    return Applied(_line, (None, np.float32(gain), np.float32(bias)))


def clipping(low: float, high: float) -> Applied:
    return Applied(np.clip, (None, np.float32(low), np.float32(high)))


@dataclass(frozen=True, eq=False)
class Pointwise(Activation):
    """`function` takes an array of any shape.

    Those that a model spells alike, as in the steps of a recurrent layer, compare and hash equal.
    """

    function: Callable[[Reals], Reals]

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return self.function(inputs[0])

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        (ends,) = inputs
        if np.isfinite(ends).all():
            values = self.function(np.linspace(ends.min(), ends.max(), _POINTS, dtype=np.float32))
            if np.isfinite(values).all():
                return np.full(ends.shape, [[values.min()], [values.max()]], np.float64)
        return super().output_range(inputs)
