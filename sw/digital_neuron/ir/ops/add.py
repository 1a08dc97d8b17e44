"""A weighted sum of feature maps. With one input it rescales each channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from digital_neuron.ir.operation import Activation, Layer, Operation
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.fitting import Examples
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import network

_TOLERANCE = 0.25
"""The noise that the rounded gains may cause, over that which is there anyway."""
_FINEST = 2**-10
"""No gain need be closer than this share of itself, however many bits its input has."""


@dataclass(frozen=True, eq=False)
class Add(Layer):
    """bias[c] + sum of gains[i, c] * inputs[i][c].

    The host can rescale the input as it quantises it. So if an Add is the input's only reader, its
    gains and bias may go by element: they then end in the input's whole shape.
    """

    gains: Reals
    bias: Reals

    may_be_free = has_gains = takes_sixteen_bits = True

    @property
    def is_by_element(self) -> bool:
        return self.bias.ndim > 1

    def compute(self, inputs: Sequence[Reals]) -> Array:
        y = self.bias + self.gains[0] * inputs[0]
        for gain, x in zip(self.gains[1:], inputs[1:], strict=True):
            y += gain * x
        return y

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [gradient * gain for gain in self.gains]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return list(importance * np.square(self.gains, dtype=np.float64))

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        if self.is_by_element:
            pixels = inputs[0][:, None, None] * self.gains + self.bias
            return np.stack([pixels.min(axis=(0, 1, 2)), pixels.max(axis=(0, 1, 2))])
        terms = np.where(self.gains[:, None] == 0, 0, self.gains[:, None] * np.stack(inputs))
        return np.sort(terms, axis=1).sum(axis=0) + self.bias

    def absorbs(self, activation: Activation) -> bool:
        return not self.is_by_element

    def lower(self, task: Lowering) -> Lowered:
        """A depthwise filter whose taps are the inputs, in the fewest passes that will do."""
        if (levels := self.levels) and not self.needs_table:
            return self._lower_exactly(task, levels)
        pixels = task.pixels(self.gains.size)
        worths = (self.gains * np.stack([encoding.scale for encoding in task.encodings])).T
        x = np.stack([tensor[pixels].T for tensor in task.values], axis=2)
        tops, factors = [each.top for each in task.encodings], worths[:, None].astype(np.float32)
        fitter = task.fitter(Examples(x, task.wanted[pixels], factors, tops=tops))
        noise = np.sum(worths**2, axis=1) / 12
        if max(tops) > 255:
            noise += task.target.encoding.scale**2 / 12 if task.target else 0
            noise += _FINEST**2 * np.sum(worths**2 * x.var(axis=1), axis=1)
        allowed = _TOLERANCE * task.importance @ noise
        for passes in (1, 2, 3):
            found = fitter.fit(codebooks.finest(task.weight_bits, passes))
            misses = found.weights * found.units[:, None] - worths
            if task.importance @ np.sum(misses**2 * x.var(axis=1), axis=1) <= allowed:
                break
            if task.importance @ found.noise <= allowed:
                break
        layer = network.Add(self.name, task.inputs, found.weights.T, task.no_bias, None)
        return task.requantised(layer, found.units, found.bias)

    def _lower_exactly(self, task: Lowering, levels: Encoding) -> Lowered:
        """With gains as fine as they can be, so that near ties go the way that they should."""
        worths = self.gains * np.stack([each.scale for each in task.encodings]) / levels.scale
        reach = [each.top for each in task.encodings] @ np.abs(worths) + levels.top
        counts = np.minimum(network.MAX_FACTOR / np.abs(worths).max(axis=0), 2**31 / reach)
        counts = np.exp2(np.floor(np.log2(counts)))
        gains, units = np.rint(worths * counts).astype(np.int32), levels.scale / counts
        bias = self.bias + np.sum(self.gains * [each.offset for each in task.encodings], axis=0)
        layer = network.Add(self.name, task.inputs, gains, task.no_bias, None)
        return task.requantised(
            layer, units, bias - [e.zero for e in task.encodings] @ gains * units
        )


def copy_of(name: str, *tensors: Tensor) -> Add:
    """The plain sum of the tensors. Of one it is a copy, which has a requantiser of its own."""
    channels = tensors[0].channels
    ones, zeros = np.ones((len(tensors), channels), np.float32), np.zeros(channels, np.float32)
    return Add(name, tensors, ones, zeros)


def is_rescaling(operation: Operation | None) -> TypeGuard[Add]:
    """Whether the operation is a gain and a bias for each channel of one tensor."""
    return isinstance(operation, Add) and len(operation.inputs) == operation.bias.ndim == 1
