"""Round each value to the levels of a quantised file. A requantiser does that for nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.encoding import Encoding


@dataclass(frozen=True, eq=False)
class Round(Activation):
    """The nearest of `low` to `high` steps. A tie goes up."""

    step: float
    low: int
    high: int

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return (
            np.floor(inputs[0] / np.float64(self.step) + 0.5).clip(self.low, self.high) * self.step
        )

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return np.clip(inputs[0], *self.clips_to)

    @property
    def clips_to(self) -> tuple[float, float]:
        return self.low * self.step, self.high * self.step

    def levels(self, channels: int) -> Encoding:
        bits = 8 if self.high - self.low < 256 else 16
        return Encoding(np.full(channels, self.step), np.zeros(channels), -self.low, bits)

    def details(self) -> list[str]:
        return [f"{self.low} to {self.high} steps of {self.step:.4g}"]
