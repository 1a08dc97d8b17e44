"""The largest value of each window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation
from digital_neuron.ir.ops.sliding import Sliding
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.lowering import Lowered, Lowering
from dn_models import network


@dataclass(frozen=True, eq=False)
class MaxPool(Sliding):
    """Padding is never the largest."""

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return self.pool(inputs[0], np.maximum, -np.inf)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        patches = self.patches(inputs[0], -np.inf)
        wins = patches == patches.max(axis=(3, 4), keepdims=True)
        shares = gradient / wins.sum(axis=(3, 4), dtype=np.float32)
        return [self.scatter(wins * shares[:, :, :, None, None])]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return inputs[0]

    def commutes_with(self, gain: Reals, bias: Reals) -> bool:
        return bool((gain >= 0).all())

    @property
    def moves_bytes(self) -> bool:
        return True

    def lets_through(self, activation: Activation) -> bool:
        return activation.clips_to is not None

    def lower(self, task: Lowering) -> Lowered:
        return Lowered(network.MaxPool(self.name, task.inputs, self.window), task.encodings[0])
