"""Runs of channels, copied to other pixels: between a map, its tokens and their heads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from digital_neuron.ir.components import least_connected
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals
from digital_neuron.quantise.helpers import evened
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network


@dataclass(frozen=True, eq=False)
class Gather(Layer):
    """Pixel (y, x) is runs of `length` values, which begin at `starts[y, x]` in the flat input."""

    starts: Array
    length: int

    takes_sixteen_bits = True

    def output_shape(self) -> tuple[int, ...]:
        return (*self.starts.shape[:2], self.starts.shape[2] * self.length)

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inference.gather(inputs[0], self.starts, self.length)

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        places, size = (
            (self.starts[..., None] + np.arange(self.length)).ravel(),
            self.inputs[0].size,
        )
        each = [np.bincount(places, sample.ravel(), size) for sample in gradient]
        return [np.array(each, np.float32).reshape(inputs[0].shape)]

    @cached_property
    def channels_read(self) -> Array:
        """The input's channel behind each of the output's, in each way that pixels differ."""
        firsts = np.unique(
            self.starts.reshape(self.output.pixels, -1) % self.inputs[0].channels, axis=0
        )
        return (firsts[..., None] + np.arange(self.length)).reshape(len(firsts), -1)

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        totals = np.zeros(self.inputs[0].channels)
        np.add.at(totals, self.channels_read, np.broadcast_to(importance, self.channels_read.shape))
        return [totals]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        lows, highs = inputs[0][:, self.channels_read]
        return np.stack([lows.min(axis=0), highs.max(axis=0)])

    @property
    def moves_bytes(self) -> bool:
        return True

    @property
    def alike_channels(self) -> dict[int, Array]:
        """Those that end up in one channel."""
        read = self.channels_read
        if len(read) == 1:
            return {}
        return {
            0: least_connected(self.inputs[0].channels, np.tile(read[0], len(read)), read.ravel())
        }

    def lower(self, task: Lowering) -> Lowered:
        task, channels = evened(task, self.name, self.alike_channels), self.channels_read[0]
        source = task.encodings[0]
        encoding = replace(source, scale=source.scale[channels], offset=source.offset[channels])
        return task.lowered(
            network.Gather(self.name, task.inputs, self.starts, self.length), encoding
        )
