"""A feature map times one computed factor for each channel, as in squeeze and excitation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from digital_neuron.ir.operation import Activation, Layer
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from digital_neuron.quantise.units import reachable
from dn_models import network
from dn_models.geometry import MAX_NTS, NT_ELEMENTS


@dataclass(frozen=True, eq=False)
class Gate(Layer):
    """The first input, each channel times that channel of the second, which has one pixel."""

    has_computed_factors = True

    def compute(self, inputs: Sequence[Reals]) -> Array:
        return inputs[0] * inputs[1]

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        return [gradient * inputs[1], np.sum(gradient * inputs[0], axis=(1, 2), keepdims=True)]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        return [importance * other.power for other in reversed(inputs)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        return product_range(inputs) if np.isfinite(inputs).all() else super().output_range(inputs)

    def array_steps(self, are_weights_streamed: bool) -> int:
        return ceil(self.output.size / (MAX_NTS * NT_ELEMENTS))

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs

    def absorbs(self, activation: Activation) -> bool:
        return activation.levels(self.output.channels) is None

    def lower(self, task: Lowering) -> Lowered:
        """The gate's bytes become the nearest factors that one pass or two can multiply by."""
        (x, gate), (source, opening) = task.values, task.encodings
        wanted = np.arange(256) - opening.zero
        pixels = x[task.pixels(x.shape[3])].astype(np.float64) - source.zero
        power = np.mean(pixels**2, axis=0) * (source.scale * opening.scale) ** 2
        for passes in (1, 2):
            codebook = codebooks.finest(task.weight_bits, passes)
            gain = min(1, codebook.top / np.abs(wanted).max())
            levels = codebook.nearest(wanted * gain).astype(np.int32)
            noise = power * np.mean((levels / gain - wanted)[gate] ** 2, axis=(0, 1, 2))
            if passes == 2 or not task.second_pass(noise):
                break
        units = source.scale * opening.scale / gain
        suited = reachable(units[:, None], task.target)[:, 0]
        if (suited != units).any():
            task = self._closed_a_little(task, units / suited)
        layer = network.Gate(self.name, task.inputs, levels, task.no_bias, None, source.zero)
        return task.with_fixed_factors(layer, suited, suited * np.abs(levels).max())

    def _closed_a_little(self, task: Lowering, shares: Doubles) -> Lowering:
        """A requantiser has few ratios. To meet a bound or a table, the gate makes up the rest."""
        opening, codebook = task.encodings[1], codebooks.finest(task.weight_bits, 2)
        shift = codebook.top.bit_length() - 1
        gains = codebook.nearest(shares * 2**shift).astype(np.int32)
        bias = opening.zero * (2**shift - gains) + 2 ** (shift - 1)
        division = network.Requant(task.no_bias + 4, task.no_bias + shift + 2)
        helper = network.Add(self.name, task.inputs[1:], gains[None], bias, division)
        return task.with_helper(helper, replace(opening, scale=opening.scale / shares)).reading(
            0, 2
        )


def product_range(factors: Sequence[Doubles]) -> Doubles:
    """From the finite ranges of two factors."""
    corners = factors[0][:, None] * factors[1]
    return np.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
