"""Feature maps with their channels side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import network


@dataclass(frozen=True, eq=False)
class Concat(Layer):
    """The inputs have one height and width."""

    may_be_free = True

    def output_shape(self) -> tuple[int, ...]:
        return (*self.inputs[0].shape[:2], sum(tensor.channels for tensor in self.inputs))

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return np.concatenate(inputs, axis=3)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return self._by_input(gradient)

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return self._by_input(importance)

    def _by_input(self, array: Array) -> list[Array]:
        ends = np.cumsum([tensor.channels for tensor in self.inputs])
        return np.split(array, ends[:-1], axis=-1)

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return np.concatenate(inputs, axis=1)

    @property
    def moves_bytes(self) -> bool:
        return True

    def lower(self, task: Lowering) -> Lowered:
        # Inputs that will be padded have one zero point already. For others any will do.
        zero = task.encodings[0].zero
        scale = np.concatenate([e.scale for e in task.encodings])
        offset = np.concatenate([e.offset + e.scale * (zero - e.zero) for e in task.encodings])
        return Lowered(network.Concat(self.name, task.inputs), Encoding(scale, offset, zero))
