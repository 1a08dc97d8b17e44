"""Any function of one value. It becomes a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.tensor import Array, Doubles, Reals

_POINTS = 1025


@dataclass(frozen=True, eq=False)
class Pointwise(Activation):
    """`function` takes an array of any shape."""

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
