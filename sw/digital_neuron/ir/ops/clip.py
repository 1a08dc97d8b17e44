"""Hold each value between two bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.tensor import Array, Doubles, Reals


@dataclass(frozen=True, eq=False)
class Clip(Activation):
    """Either bound may be infinite: Relu is (0, inf)."""

    low: float
    high: float

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return np.clip(inputs[0], np.float32(self.low), np.float32(self.high))

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return np.clip(inputs[0], self.low, self.high)

    @property
    def clips_to(self) -> tuple[float, float]:
        return self.low, self.high

    def details(self) -> list[str]:
        return [f"{self.low:.4g} to {self.high:.4g}"]
