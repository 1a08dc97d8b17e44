"""For the host: a function of the input that is too steep for bytes to follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array, Doubles

MAX_KNOTS = 1024


@dataclass(frozen=True, eq=False)
class Curve(Operation):
    """Straight pieces between `knots`, which are the x and then the y. Its ends are held."""

    knots: Doubles

    def output_shape(self) -> tuple[int, ...]:
        knots = self.knots
        is_sound = knots.ndim == len(knots) == 2 <= knots.shape[1] <= MAX_KNOTS
        if not (is_sound and np.isfinite(knots).all() and (np.diff(knots[0]) > 0).all()):
            raise ValueError("the curve's knots are malformed")
        return super().output_shape()

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        return [np.interp(inputs[0], *self.knots)]
