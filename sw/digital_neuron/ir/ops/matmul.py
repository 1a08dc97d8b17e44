"""The product of two computed matrices, as in attention."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.helpers import evened
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network
from dn_models.geometry import ELEMENT_LANES, MAX_NTS, NT_ELEMENTS


@dataclass(frozen=True, eq=False)
class MatMul(Layer):
    """gain * a @ b, for each row of the inputs and each group of their channels, which is a head.

    A matrix has a row for each pixel. If it is `transposed`, that is a @ b.T. A `fine` one gives
    16 bits.
    """

    groups: int = 1
    transposed: bool = False
    gain: float = 1.0
    fine: bool = False

    def output_shape(self) -> tuple[int, ...]:
        (rows, width, depth), (height, pixels, channels) = (each.shape for each in self.inputs)
        if rows != height or depth != (channels if self.transposed else self.groups * pixels):
            raise ValueError(f"the inputs of {self.name!r} cannot be multiplied")
        return rows, width, self.groups * pixels if self.transposed else channels

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inference.matmul(inputs[0], inputs[1], self.groups, self.transposed) * np.float32(
            self.gain
        )

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        def by_head(x: Reals) -> Reals:
            return x.reshape(*x.shape[:3], self.groups, -1).swapaxes(2, 3)

        (a, b), gradient = inputs, gradient * np.float32(self.gain)
        left, right = (gradient, a) if self.transposed else (a, gradient)
        of_b = (by_head(left).swapaxes(3, 4) @ by_head(right)).swapaxes(2, 3).reshape(b.shape)
        return [inference.matmul(gradient, b, self.groups, not self.transposed), of_b]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        by_head = importance.reshape(self.groups, -1) * self.gain**2
        a, b = (each.power.reshape(self.groups, -1) for each in inputs)
        if self.transposed:
            return [(by_head.sum(axis=1, keepdims=True) * other).ravel() for other in (b, a)]
        of_a = np.broadcast_to((by_head * b).sum(axis=1, keepdims=True), a.shape)
        return [of_a.ravel(), (by_head * a.sum(axis=1, keepdims=True)).ravel()]

    @property
    def depth(self) -> int:
        """The products in each sum."""
        return self.inputs[0].channels // self.groups

    @property
    def macs(self) -> int:
        return self.output.size * self.depth

    def array_steps(self, are_weights_streamed: bool) -> int:
        return ceil(self.output.size / (MAX_NTS * NT_ELEMENTS)) * ceil(self.depth / ELEMENT_LANES)

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs

    @property
    def alike_channels(self) -> dict[int, Array]:
        """The products in one sum must have one unit."""
        heads = np.arange(self.groups).repeat(self.depth)
        return {0: heads, 1: heads} if self.transposed else {0: heads}

    @property
    def gives_sixteen_bits(self) -> bool:
        return self.fine

    def lower(self, task: Lowering) -> Lowered:
        """The second input's bytes become weights: in one pass if they have 8 bits, or else two."""
        task = evened(task, self.name, self.alike_channels)
        (a, b), count = task.encodings, self.output.channels // self.groups
        codebook = codebooks.finest(task.weight_bits, 1 if task.weight_bits == 8 else 2)
        wanted, seen = np.arange(256) - b.zero, np.bincount(task.values[1].ravel(), minlength=256)

        def levels(gain: float) -> Array:
            return (
                codebook.nearest(np.clip(wanted * gain, -128, 127)).astype(np.int32).clip(-128, 127)
            )

        # A zero point near the middle leaves a few bytes out of reach, and they may be unused.
        gains = (1, 127 / np.abs(wanted).max())
        gain = min(gains, key=lambda gain: seen @ (levels(gain) / gain - wanted) ** 2)
        settings = (self.groups, self.transposed, a.zero)
        layer = network.MatMul(self.name, task.inputs, levels(gain), task.no_bias, None, *settings)
        of_b = b.scale[:: self.depth].repeat(count) if self.transposed else b.scale
        units = a.scale[:: self.depth].repeat(count) * of_b * self.gain / gain
        return task.requantised(layer, units, np.zeros_like(units))

    def details(self) -> list[str]:
        words = [f"groups {self.groups}"] * (self.groups > 1) + ["transposed"] * self.transposed
        return words + super().details()
