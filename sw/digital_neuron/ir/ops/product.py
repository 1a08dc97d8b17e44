"""Two computed tensors multiplied element by element, as in the gates of an LSTM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation, Layer
from digital_neuron.ir.ops.gate import product_range
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import network


@dataclass(frozen=True, eq=False)
class Product(Layer):
    """The two inputs have one shape."""

    takes_sixteen_bits = True

    def output_shape(self) -> tuple[int, ...]:
        first, second = self.inputs
        if first.shape != second.shape:
            raise ValueError(f"the inputs of {self.name!r} differ in shape")
        return first.shape

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inputs[0] * inputs[1]

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [gradient * other for other in reversed(inputs)]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return [importance * other.power for other in reversed(inputs)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return product_range(inputs) if np.isfinite(inputs).all() else super().output_range(inputs)

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs

    def absorbs(self, activation: Activation) -> bool:
        """A rounding is taken to be to its own levels, which lose nothing."""
        return super().absorbs(activation) or bool(activation.levels(1) and not self.activations)

    def lower(self, task: Lowering) -> Lowered:
        """Each input's gain takes off the other's zero point."""
        first, second = task.encodings
        divisor = 256 if first.bits == second.bits == 16 else 1
        gains = np.stack([task.no_bias - second.zero, task.no_bias - first.zero]) // divisor
        layer = network.Product(self.name, task.inputs, gains, task.no_bias, None)
        units = first.scale * second.scale * divisor
        if self.levels:
            return task.requantised(layer, units, units * first.zero * second.zero)
        return task.with_fixed_factors(layer, units, units * first.top)
