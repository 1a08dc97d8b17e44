"""Spread each pixel's channels over a block of pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network


@dataclass(frozen=True, eq=False)
class DepthToSpace(Layer):
    """out[y * rows + i, x * columns + j, c] = in[y, x, (i * columns + j) * C + c].

    `block` is (rows, columns), and C is the number of the output's channels.
    """

    block: tuple[int, int]

    def output_shape(self) -> tuple[int, ...]:
        (height, width, depth), (rows, columns) = self.inputs[0].shape, self.block
        return height * rows, width * columns, depth // (rows * columns)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inference.depth_to_space(inputs[0], self.block)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        (samples, height, width, _), (rows, columns) = inputs[0].shape, self.block
        phases = gradient.reshape(samples, height, rows, width, columns, -1)
        return [phases.transpose(0, 1, 3, 2, 4, 5).reshape(inputs[0].shape)]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return [np.tile(importance, prod(self.block)) / prod(self.block)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        lows, highs = inputs[0].reshape(2, -1, self.output.channels)
        return np.stack([lows.min(axis=0), highs.max(axis=0)])

    @property
    def moves_bytes(self) -> bool:
        return True

    @property
    def input_period(self) -> int:
        """The channels that are interleaved into one must agree on what a byte means."""
        return self.output.channels

    def lower(self, task: Lowering) -> Lowered:
        source, channels = task.encodings[0], self.output.channels
        encoding = Encoding(source.scale[:channels], source.offset[:channels], source.zero)
        return Lowered(network.DepthToSpace(self.name, task.inputs, self.block), encoding)
