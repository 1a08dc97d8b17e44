"""Each element times a constant of its own, as after a norm over pixels and channels together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.ops.product import Product
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise.helpers import with_constant
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics


@dataclass(frozen=True, eq=False)
class MultiplyConstant(Layer):
    """`values` has the input's shape."""

    values: Reals

    takes_sixteen_bits = True

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inputs[0] * self.values

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [gradient * self.values]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return [importance * np.square(self.values, dtype=np.float64).mean(axis=(0, 1))]

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs

    def lower(self, task: Lowering) -> Lowered:
        product = Product(self.name, self.inputs * 2)
        return product.lower(with_constant(task, self.name, self.values, zeroed=True))
