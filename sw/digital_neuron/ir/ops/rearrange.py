"""For the host: between a sample in the file's layout and the accelerator's feature map."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array


@dataclass(frozen=True, eq=False)
class Rearrange(Operation):
    """Element i of the flattened map is element `order[i]` of the flattened sample.

    `shape` is the output's. It goes from the sample to the map, unless `to_sample`.
    """

    shape: tuple[int, ...]
    order: Array
    to_sample: bool = False

    def output_shape(self) -> tuple[int, ...]:
        size = self.inputs[0].size
        fits = self.order.shape == (size,) == (prod(self.shape),)
        if not (fits and np.array_equal(np.sort(self.order), np.arange(size))):
            raise ValueError(f"the order of {self.name!r} is malformed")
        return self.shape

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        flat = np.asarray(inputs[0]).reshape(len(inputs[0]), self.order.size)
        if self.to_sample:
            moved = np.empty_like(flat, order="C")
            moved[:, self.order] = flat
        else:
            moved = np.take(flat, self.order, axis=1)
        return [moved.reshape(len(flat), *self.shape)]
