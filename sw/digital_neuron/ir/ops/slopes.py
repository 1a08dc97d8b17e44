"""Two straight lines for each channel that meet at 0, as in PReLU. Each channel takes a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.tensor import Array, Doubles, Reals


@dataclass(frozen=True, eq=False)
class Slopes(Activation):
    """bias[c] + x * (`below[c]` if x is negative, and otherwise `above[c]`)."""

    below: Reals
    above: Reals
    bias: Reals

    is_by_channel = True

    def compute(self, inputs: Sequence[Reals]) -> Array:
        (x,) = inputs
        return self.bias + self.below * np.minimum(x, 0) + self.above * np.maximum(x, 0)

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        (ends,) = inputs
        if not np.isfinite(ends).all():
            return super().output_range(inputs)
        values = self.evaluate([np.vstack([ends, np.clip(0, *ends)])]).astype(np.float64)
        return np.stack([values.min(axis=0), values.max(axis=0)])
