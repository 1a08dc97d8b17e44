"""The numerator of a softmax."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.operation import Activation, Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.helpers import evened, shifted_down
from digital_neuron.quantise.lowering import Lowered, Lowering
from dn_models import network
from dn_models.window import Window

REACH = float(np.log(2 * 255))
"""A value so far below the largest gives less than half a step."""


@dataclass(frozen=True, eq=False)
class Exponentials(Layer):
    """exp(x - the largest x in its group of the pixel's channels), with `mask` added to x first.

    The mask is 0, or so low that it leaves nothing. The largest gives 1 and fills a byte, however
    many others share the total.
    """

    groups: int = 1
    mask: Reals | None = None

    def _by_group(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-1], self.groups, -1)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        x = self._by_group(inputs[0] if self.mask is None else inputs[0] + self.mask)
        below = x - x.max(axis=-1, keepdims=True)
        return np.exp(below, out=below).reshape(inputs[0].shape)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        y = self._by_group(self.compute(inputs))
        own = self._by_group(gradient) * y
        return [(own - (y == 1) * own.sum(axis=-1, keepdims=True)).reshape(gradient.shape)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return np.array([[0.0], [1.0]]).repeat(self.output.channels, axis=1)

    def heeded(self, x: Reals) -> Reals:
        by_group = self._by_group(x if self.mask is None else x + self.mask)
        least = by_group.max(axis=-1, keepdims=True) - np.float32(REACH)
        return np.maximum(by_group, least).reshape(x.shape)

    @property
    def alike_channels(self) -> dict[int, Array]:
        return {0: np.arange(self.groups).repeat(self.output.channels // self.groups)}

    def absorbs(self, activation: Activation) -> bool:
        return False

    def lower(self, task: Lowering) -> Lowered:
        """Each group's table is indexed by how many bytes a value lies below the largest."""
        task, channels = evened(task, self.name, self.alike_channels), self.output.channels
        source, ones = task.encodings[0], np.ones(channels, np.int32)
        if self.mask is not None:
            # The largest is of the others alone, since a masked value falls to byte 0.
            shut = network.Constant(f"{self.name} (mask)", (), 255 * (self.mask < 0).astype("u1"))
            task = self._less(task.with_helper(shut, source), 0, 1).reading(2, 1)
        largest = network.ChannelMax(f"{self.name} (largest)", task.inputs[:1], self.groups)
        task = task.with_helper(largest, source)
        steps = source.scale[:: channels // self.groups]
        tables = np.rint(255 * np.exp(np.outer(steps, np.arange(-255, 1)))).astype(np.uint8)
        requant = shifted_down(channels, table=tables, table_of=self.alike_channels[0])
        if self.groups == 1:
            requant = shifted_down(channels, table=tables[0])
        inputs, weights = (task.inputs[-1], task.inputs[0]), -ones.reshape(-1, 1, 1, 1)
        layer = network.Conv(
            self.name, inputs, weights, 255 * ones, requant, Window(), self.groups, 0, ones
        )
        encoding = Encoding(np.full(channels, 1 / 255), np.zeros(channels))
        if self.mask is None:
            return task.lowered(layer, encoding)
        task = self._less(task.with_helper(layer, encoding), 3, 1)
        return Lowered(task.helpers[-1], encoding, helpers=task.helpers[:-1])

    def _less(self, task: Lowering, position: int, mask: int) -> Lowering:
        channels, inputs = self.output.channels, (task.inputs[position], task.inputs[mask])
        gains = np.array([[1], [-1]]).repeat(channels, axis=1)
        layer = network.Add(
            f"{self.name} (masked)", inputs, gains, task.no_bias, shifted_down(channels)
        )
        return task.with_helper(layer, task.encodings[position])

    def details(self) -> list[str]:
        return [f"groups {self.groups}"] * (self.groups > 1) + ["masked"] * (self.mask is not None)
