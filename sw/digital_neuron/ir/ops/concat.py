"""Feature maps one after another: by default, with their channels side by side."""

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
    """The inputs are alike but along `axis`: 0 for the rows, 1 the columns, 2 the channels."""

    axis: int = 2

    may_be_free = takes_sixteen_bits = True

    def output_shape(self) -> tuple[int, ...]:
        sides = list(self.inputs[0].shape)
        sides[self.axis] = sum(tensor.shape[self.axis] for tensor in self.inputs)
        return tuple(sides)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return np.concatenate(inputs, axis=1 + self.axis)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return self._by_input(gradient)

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return self._by_input(importance) if self.axis == 2 else [importance] * len(inputs)

    def _by_input(self, array: Array) -> list[Array]:
        ends = np.cumsum([tensor.shape[self.axis] for tensor in self.inputs])
        return np.split(array, ends[:-1], axis=self.axis - 3)

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        if self.axis == 2:
            return np.concatenate(inputs, axis=1)
        return np.stack([np.min(inputs, axis=0)[0], np.max(inputs, axis=0)[1]])

    @property
    def moves_bytes(self) -> bool:
        return True

    def lower(self, task: Lowering) -> Lowered:
        if self.axis < 2:
            first, *others = (
                np.stack([e.scale, e.offset - e.scale * e.zero]) for e in task.encodings
            )
            if not all(np.allclose(first, other) for other in others):
                raise ValueError(f"the inputs of {self.name!r} differ in their encodings")
            return Lowered(network.Concat(self.name, task.inputs, self.axis), task.encodings[0])
        # Inputs that will be padded have one zero point already. For others any will do.
        zero = task.encodings[0].zero
        scale = np.concatenate([e.scale for e in task.encodings])
        offset = np.concatenate([e.offset + e.scale * (zero - e.zero) for e in task.encodings])
        return Lowered(
            network.Concat(self.name, task.inputs),
            Encoding(scale, offset, zero, task.encodings[0].bits),
        )

    def details(self) -> list[str]:
        return [f"axis {self.axis}"] * (self.axis != 2) + super().details()
