"""A constant added to each element, such as a token's position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.ops.add import copy_of
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.helpers import with_constant
from digital_neuron.quantise.lowering import Lowered, Lowering


@dataclass(frozen=True, eq=False)
class AddConstant(Layer):
    """`values` has the input's shape."""

    values: Reals

    has_gains = takes_sixteen_bits = True

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inputs[0] + self.values

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [gradient]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return inputs[0] + np.stack([self.values.min(axis=(0, 1)), self.values.max(axis=(0, 1))])

    def lower(self, task: Lowering) -> Lowered:
        add = replace(copy_of(self.name, *self.inputs * 2), activations=self.activations)
        return add.lower(with_constant(task, self.name, self.values, zeroed=False))
