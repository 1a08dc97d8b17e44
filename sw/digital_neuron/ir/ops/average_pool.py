"""The mean of each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm

import numpy as np

from digital_neuron.ir.ops.sliding import Sliding
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise.lowering import Lowered, Lowering
from dn_models import network

_PRECISION = 256
"""The least gain, where the divisors have no small common multiple."""


@dataclass(frozen=True, eq=False)
class AveragePool(Sliding):
    """The sum of the taps that fall on the image, over `divisor[y, x]`."""

    divisor: Array

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return self.pool(inputs[0], np.add, 0.0) / self.divisor[:, :, None].astype(np.float32)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        shares = gradient / self.divisor[:, :, None].astype(np.float32)
        return [self.scatter(shares[:, :, :, None, None])]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        low, high = inputs[0]
        return np.stack([np.minimum(low, 0), np.maximum(high, 0)])

    def commutes_with(self, gain: Reals, bias: Reals) -> bool:
        return not (any(self.window.pads) and bias.any())

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs if any(self.window.pads) else ()

    def lower(self, task: Lowering) -> Lowered:
        """gain * divisor is one number, exactly if the divisors have a small common multiple."""
        source, divisors = task.encodings[0], np.unique(self.divisor).tolist()
        whole = min(lcm(*divisors), _PRECISION * divisors[-1], network.MAX_FACTOR * divisors[0])
        gain = np.maximum(np.rint(whole / self.divisor), 1).astype(np.int32)
        layer = network.AveragePool(
            self.name, task.inputs, gain, task.no_bias, None, self.window, source.zero
        )
        return task.with_fixed_factors(layer, source.scale / whole, source.scale)
