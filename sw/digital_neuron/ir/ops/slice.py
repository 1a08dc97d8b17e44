"""A box of a feature map: some of its rows, its columns and its channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import network
from dn_models.window import Shape


@dataclass(frozen=True, eq=False)
class Slice(Layer):
    """The box of this `shape` whose first row, column and channel are `start`."""

    start: Shape
    shape: Shape

    may_be_free = takes_sixteen_bits = True

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + n) for at, n in zip(self.start, self.shape, strict=True))

    def output_shape(self) -> tuple[int, ...]:
        sides = zip(self.box, self.inputs[0].shape, strict=True)
        if not all(0 <= part.start < part.stop <= length for part, length in sides):
            raise ValueError(f"{self.name!r} reaches beyond its input")
        return self.shape

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inputs[0][:, *self.box]

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        whole = np.zeros((len(gradient), *self.inputs[0].shape), np.float32)
        whole[:, *self.box] = gradient
        return [whole]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        whole = np.zeros(self.inputs[0].channels)
        whole[self.box[2]] = importance
        return [whole]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return inputs[0][:, self.box[2]]

    @property
    def moves_bytes(self) -> bool:
        return True

    def lower(self, task: Lowering) -> Lowered:
        source, channels = task.encodings[0], self.box[2]
        encoding = replace(source, scale=source.scale[channels], offset=source.offset[channels])
        return Lowered(network.Slice(self.name, task.inputs, self.start, self.shape), encoding)

    def details(self) -> list[str]:
        return [f"from {self.start}", *super().details()]
