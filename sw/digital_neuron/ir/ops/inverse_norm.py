"""One over the length of each pixel: the factor by which a layer norm or a softmax multiplies."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from digital_neuron.ir.operation import Activation, Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.helpers import shifted_down
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import network
from dn_models.window import Window

_ROOM = 4
"""The result may be so many times the largest that was seen, or that share of the least."""
_MOST_SUM = 2**30
_MOST_SEGMENTS = {1: 7, 2: 10}
"""By the power. More would not fit a factor, or 16 bits."""
_TOLERANCE = 0.01
"""The relative error that one pass over the weights may leave in the sum."""


@dataclass(frozen=True, eq=False)
class InverseNorm(Layer):
    """(epsilon + sum of weights * x ** power) ** (-1 / power), for each group of channels.

    `weights` is (groups, channels of a group). Each group's result fills `spread` channels.
    `least_sum` is a bound on the sum, if one is known.
    """

    power: int
    weights: Reals
    epsilon: float
    spread: int
    least_sum: float = 0.0

    def output_shape(self) -> tuple[int, ...]:
        return (*self.inputs[0].shape[:2], len(self.weights) * self.spread)

    def _sums(self, x: Array, weights: Array) -> Array:
        return np.einsum("...gc,gc->...g", x.reshape(*x.shape[:-1], *weights.shape), weights)

    def _factors(self, x: Reals) -> Array:
        return (self._sums(x**self.power, self.weights) + self.epsilon) ** (-1 / self.power)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return self._factors(inputs[0]).repeat(self.spread, axis=3)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        (x,), (groups, size) = inputs, self.weights.shape
        total = gradient.reshape(*x.shape[:3], groups, -1).sum(axis=4)
        of_sums = -total * self._factors(x) ** (self.power + 1)
        return [of_sums.repeat(size, axis=3) * self.weights.ravel() * x ** (self.power - 1)]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        """Noise averages out in the sum."""
        return [np.zeros(self.weights.size)]

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs

    @property
    def gives_sixteen_bits(self) -> bool:
        return True

    def absorbs(self, activation: Activation) -> bool:
        return False

    def lower(self, task: Lowering) -> Lowered:
        """The sum spans too many powers of two for a table's 256 entries.

        So it is cut into segments, each four times as long as the last and in a channel of its own.
        The function has the same shape in all, so one table gives what each adds to the result.
        """
        groups, source, root = len(self.weights), task.encodings[0], 4 ** (1 / self.power)
        if self.power == 2:
            task = self._squared(task)
        weights, unit = self._integer_weights(task, source)
        seen = task.wanted[..., :: self.spread].astype(np.float64)
        least = np.maximum((_ROOM * seen.max(axis=(0, 1, 2))) ** -self.power, self.least_sum)
        most = task.encodings[0].top * weights.sum(axis=1) * unit + self.epsilon
        most = np.minimum(most, (seen.min(axis=(0, 1, 2)) / _ROOM) ** -self.power)
        # The first segment's bytes 64 to 256 start at the least sum, or as near as a shift comes.
        first = np.floor(np.log2(np.maximum(least, self.epsilon) / unit / 64)).clip(-2).astype(int)
        count = ceil(log2(max((most / unit / 2.0**first / 64).max(), 2)) / 2)
        count = min(count, _MOST_SEGMENTS[self.power], (network.MAX_SHIFT - first.max()) // 2)

        curve = (np.clip(np.arange(256) + 0.5, 64, 255.5) / 64) ** (-1 / self.power)
        table = np.rint(255 * (curve - curve[-1]) / (1 - 1 / root)).astype(np.uint8)
        shifts = (first[:, None] + 2 * np.arange(count)).ravel()
        filters: Array = weights.repeat(count, axis=0)[:, None, None]
        bias: Array = np.rint(self.epsilon / unit).astype(np.int64).repeat(count)
        requant, name = shifted_down(len(shifts), shifts, table=table), f"{self.name} (sum)"
        segments = network.Conv(name, task.inputs, filters, bias, requant, Window(), groups)
        task = task.with_helper(segments, source).reading(-1)

        gains = (root ** np.arange(count)[::-1]).astype(np.int32)
        beyond, top = 255 / (root - 1), 255 / (root - 1) * root**count
        shift, channels = max(ceil(log2(top / 65535)), -2), self.output.channels
        filters, requant = (
            np.tile(gains, (channels, 1, 1, 1)),
            shifted_down(channels, shift, bits=16),
        )
        bias = np.full(channels, round(beyond + 2.0**shift / 2))
        layer = network.Conv(self.name, task.inputs, filters, bias, requant, Window(), groups)
        scale = (64 * 2.0**first * unit) ** (-1 / self.power) / top * 2.0**shift
        return task.lowered(layer, Encoding(scale.repeat(self.spread), np.zeros(channels), 0, 16))

    def _squared(self, task: Lowering) -> Lowering:
        source, zeros = task.encodings[0], np.zeros(self.weights.size, np.int32)
        requant = shifted_down(len(zeros), table=(np.arange(256) - source.zero) ** 2, bits=16)
        squares = network.Add(
            f"{self.name} (squares)", task.inputs, zeros[None] + 1, zeros, requant
        )
        return task.with_helper(squares, Encoding(source.scale**2, source.offset, 0, 16)).reading(
            -1
        )

    def _integer_weights(self, task: Lowering, source: Encoding) -> tuple[Array, Doubles]:
        """In the fewest passes that keep the sums close, with the real value of one count."""
        worths = self.weights * source.scale.reshape(self.weights.shape) ** self.power
        x = task.values[0][task.pixels(worths.size)].astype(np.float64)
        exact = self._sums(x, worths) + self.epsilon
        for passes in (1, 2):
            codebook = codebooks.finest(task.weight_bits, passes)
            fits = worths.sum(axis=1) * task.encodings[0].top / _MOST_SUM
            unit = np.maximum(worths.max(axis=1) / 2 ** int(log2(codebook.top)), fits)
            weights = codebook.nearest(worths / unit[:, None]).astype(np.int32)
            misses = self._sums(x, weights * unit[:, None] - worths) / exact
            if np.sqrt(np.nanmean(misses**2)) <= _TOLERANCE:
                break
        return weights, unit

    def details(self) -> list[str]:
        return [f"power {self.power}"] + [f"groups {len(self.weights)}"] * (len(self.weights) > 1)
