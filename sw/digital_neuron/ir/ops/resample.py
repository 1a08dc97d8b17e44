"""Each row, or each column, of the output as a weighted sum of a few of the input's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.lowering import Lowered, Lowering
from dn_models import inference, network

_TOLERANCE = 0.02
"""How far an interpolation's weights may be from the true ones."""


@dataclass(frozen=True, eq=False)
class Resample(Layer):
    """out[o] = sum over k of gains[o, k] * in[sources[o, k]], along rows (axis 0) or columns (1).

    Each output's gains add up to one.
    """

    axis: int
    sources: Array
    gains: Reals

    def output_shape(self) -> tuple[int, ...]:
        (height, width, channels), size = self.inputs[0].shape, len(self.sources)
        return (height, size, channels) if self.axis else (size, width, channels)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inference.resample(inputs[0], self.axis, self.sources, self.gains)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        axis = 1 + self.axis
        matrix = np.zeros((len(self.sources), inputs[0].shape[axis]), np.float32)
        np.add.at(matrix, (np.arange(len(self.sources))[:, None], self.sources), self.gains)
        return [np.moveaxis(np.moveaxis(gradient, axis, 3) @ matrix, 3, axis)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        if not self.is_convex:
            return super().output_range(inputs)
        return np.sort(inputs[0] * self.gains.sum(axis=1).max(), axis=0)

    def commutes_with(self, gain: Reals, bias: Reals) -> bool:
        return True

    @property
    def taps(self) -> int:
        return self.output.size * self.sources.shape[1]

    @property
    def is_convex(self) -> bool:
        return bool(self.gains.min() >= 0)

    @property
    def keeps_encoding(self) -> bool:
        return not self.activations and self.is_convex and np.allclose(self.gains.sum(axis=1), 1)

    @property
    def moves_bytes(self) -> bool:
        return self.keeps_encoding and bool(np.isin(self.gains, (0, 1)).all())

    def lower(self, task: Lowering) -> Lowered:
        """Every output's gains add up to one power of two, so a flat map stays flat."""
        source, totals = task.encodings[0], self.gains.sum(axis=1, dtype=np.float64)
        if totals.min() <= 0 or not np.allclose(totals, totals[0], rtol=1e-4):
            raise UserError(f"layer {self.name!r} does not weigh the input alike for every output")
        gains, whole = _integer_gains(self.gains / totals[:, None], task.weight_bits)
        zeros = task.no_bias
        layer = network.Resample(
            self.name, task.inputs, self.axis, self.sources, gains, zeros, None
        )
        if task.wide or not self.keeps_encoding:
            return task.with_fixed_factors(layer, source.scale * totals[0] / whole, source.scale)
        division = network.Requant(zeros + 4, zeros + (4 * whole).bit_length() - 1)
        return Lowered(replace(layer, bias=zeros + whole // 2, requant=division), source)


def _integer_gains(shares: Doubles, weight_bits: int) -> tuple[Array, int]:
    """The smallest integers, in the fewest passes, that are near `shares` times their sum."""
    rows = np.arange(len(shares))
    by_size = np.argsort(-np.abs(shares), axis=1, kind="stable")
    largest, second = by_size[:, [0, 1 % shares.shape[1]]].T
    for passes in (1, 2, 3):
        codebook = codebooks.finest(weight_bits, passes)
        whole = 2 ** int(np.log2(max(codebook.top / np.abs(shares).max(), 1)))
        gains = codebook.nearest(shares * whole).astype(np.int32)
        # The largest gain makes up the sum. If that value is lacking, the next one gives way.
        gains[rows, largest] += whole - gains.sum(axis=1)
        towards = np.where(shares[rows, largest] * whole > gains[rows, largest], 1, -1)
        for move in (1, -2, 3, -4):
            lacking = rows[~np.isin(gains, codebook.values).all(axis=1)]
            gains[lacking, largest[lacking]] += move * towards[lacking]
            gains[lacking, second[lacking]] -= move * towards[lacking]
        is_near = np.abs(gains / whole - shares).max() <= _TOLERANCE
        if is_near and np.isin(gains, codebook.values).all():
            break
    while not (gains % 2).any() and np.isin(gains // 2, codebook.values).all():
        gains, whole = gains // 2, whole // 2
    return gains, whole
