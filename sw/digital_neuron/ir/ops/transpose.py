"""Pixels for channels, and channels for pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.helpers import evened
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network


@dataclass(frozen=True, eq=False)
class Transpose(Layer):
    """One row, with a pixel for each of the input's channels and a channel for each pixel."""

    def output_shape(self) -> tuple[int, ...]:
        return 1, self.inputs[0].channels, self.inputs[0].pixels

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inference.transpose(inputs[0])

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [inference.transpose(gradient).reshape(inputs[0].shape)]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return [np.full(self.inputs[0].channels, importance.mean())]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return np.array([[inputs[0].min()], [inputs[0].max()]]).repeat(self.output.channels, axis=1)

    @property
    def moves_bytes(self) -> bool:
        return True

    @property
    def alike_channels(self) -> dict[int, Array]:
        return {0: np.zeros(self.inputs[0].channels, np.intp)}

    def lower(self, task: Lowering) -> Lowered:
        task, first = (
            evened(task, self.name, self.alike_channels),
            np.zeros(self.output.channels, int),
        )
        source = task.encodings[0]
        encoding = replace(source, scale=source.scale[first], offset=source.offset[first])
        return task.lowered(network.Transpose(self.name, task.inputs), encoding)
