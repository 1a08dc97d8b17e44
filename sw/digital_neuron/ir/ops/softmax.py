"""For the host: a Softmax or a LogSoftmax that ends the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array


@dataclass(frozen=True, eq=False)
class Softmax(Operation):
    """Over `axes` of one sample."""

    axes: tuple[int, ...]
    logarithm: bool = False

    def output_shape(self) -> tuple[int, ...]:
        shape = super().output_shape()
        if len(set(self.axes) & set(range(len(shape)))) != len(self.axes):
            raise ValueError(f"the softmax of {self.name!r} has the axes {self.axes}")
        return shape

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        axes = tuple(axis + 1 for axis in self.axes)
        shifted = inputs[0] - inputs[0].max(axis=axes, keepdims=True)
        logarithm = shifted - np.log(np.exp(shifted).sum(axis=axes, keepdims=True))
        return [logarithm if self.logarithm else np.exp(logarithm)]
