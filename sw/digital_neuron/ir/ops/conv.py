"""Convolution. A dense layer is one whose kernel is its whole input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil

import numpy as np

from digital_neuron.ir.ops.sliding import Sliding
from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.fitting import Examples
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network
from dn_models.geometry import BEAT, ELEMENT_LANES, MAX_NTS, NT_ELEMENTS
from dn_models.window import blocks

_PATCH_ELEMENTS = 1 << 21
"""About this many window elements are copied out at a time, to bound the memory."""
_SHORT_SUM = 512
"""The sum of more weights, each times 256, would leave them too few bits."""


@dataclass(frozen=True, eq=False)
class Conv(Sliding):
    """bias + weights * inputs[0], plus `residual_gain[c] * inputs[1]` if there is one.

    `weights` is (filters, kernel height, kernel width, channels / groups). Padding reads 0.
    """

    weights: Reals
    bias: Reals
    groups: int = 1
    residual_gain: Reals | None = None

    has_gains = takes_sixteen_bits = True

    def output_shape(self) -> tuple[int, ...]:
        return (*super().output_shape()[:2], len(self.weights))

    def compute(self, inputs: Sequence[Reals]) -> Array:
        y = self._convolved(self.patches(inputs[0]))
        y += self.bias
        return y if self.residual_gain is None else y + self.residual_gain * inputs[1]

    def _convolved(self, patches: Reals) -> Reals:
        filters, depth, groups = len(self.weights), self.weights.shape[3], self.groups
        if depth == 1 and filters == patches.shape[5] > 1:
            taps = np.ascontiguousarray(self.weights[..., 0].transpose(1, 2, 0))
            return np.einsum("nyxijc,ijc->nyxc", patches, taps)
        if groups == 1 == patches.shape[1] == patches.shape[2]:
            flat = patches.reshape(len(patches), -1)
            return (flat @ self.weights.reshape(filters, -1).T)[:, None, None]
        matrices = self.weights.reshape(groups, filters // groups, -1).transpose(0, 2, 1)
        y = np.empty((*patches.shape[:3], filters), np.float32)
        for block in blocks(patches.shape, _PATCH_ELEMENTS):
            part = patches[block]
            by_group = np.moveaxis(part.reshape(*part.shape[:5], groups, depth), 5, 0)
            sums = by_group.reshape(groups, -1, matrices.shape[1]) @ matrices
            y[block] = sums.transpose(1, 0, 2).reshape(*part.shape[:3], filters)
        return y

    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        filters = self.weights.reshape(self.groups, len(self.weights) // self.groups, -1)
        by_group = gradient.reshape(-1, *filters.shape[:2]).transpose(1, 0, 2) @ filters
        taps = np.moveaxis(by_group.reshape(self.groups, -1, self.weights.shape[3]), 0, 1)
        residual = [] if self.residual_gain is None else [gradient * self.residual_gain]
        return [self.scatter(taps.reshape(*gradient.shape[:3], *self.window.kernel, -1)), *residual]

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        energy = np.square(self.weights, dtype=np.float64).sum(axis=(1, 2))
        weighted = (importance[:, None] * energy).reshape(self.groups, -1, energy.shape[1])
        shares = [weighted.sum(axis=1).ravel()]
        if self.residual_gain is not None:
            shares.append(importance * np.square(self.residual_gain, dtype=np.float64))
        return shares

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        if self.copied_channels is None:
            return super().output_range(inputs)
        low, high = inputs[0][:, self.copied_channels]
        return np.stack([np.minimum(low, 0), np.maximum(high, 0)])

    @property
    def macs(self) -> int:
        return self.output.pixels * self.weights.size

    @property
    def taps(self) -> int:
        return self.macs

    def array_steps(self, are_weights_streamed: bool) -> int:
        """A dense layer uses each weight once, so it goes at the rate at which they arrive."""
        sums = self.output.pixels * ceil(len(self.weights) / NT_ELEMENTS)
        computing = ceil(sums / MAX_NTS) * ceil(self.weights[0].size / ELEMENT_LANES)
        return max(computing, self.weights.size // BEAT if are_weights_streamed else 0)

    @cached_property
    def copied_channels(self) -> Array | None:
        """The channel that each filter copies, or -1 if it is blank. None if any computes."""
        weights = self.weights.reshape(len(self.weights), -1)
        if self.bias.any() or np.count_nonzero(weights) > len(weights):
            return None
        taps = np.count_nonzero(weights, axis=1)
        if taps.max() > 1 or (weights.sum(axis=1) != taps).any():
            return None
        depth, group = self.weights.shape[3], np.arange(len(weights)) * self.groups // len(weights)
        return np.where(taps, group * depth + weights.argmax(axis=1) % depth, -1)

    @property
    def keeps_encoding(self) -> bool:
        is_plain = self.residual_gain is None and not self.activations and not self.interleaved
        return is_plain and self.copied_channels is not None

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        return self.inputs[:1] if any(self.window.pads) else ()

    def lower(self, task: Lowering) -> Lowered:
        if self.keeps_encoding and not task.wide:
            return self._lower_copy(task)
        fitter = task.fitter(self._examples(task))
        one, two = task.codebook, codebooks.finest(task.weight_bits, 2)
        if task.encodings[-1].bits > task.encodings[0].bits:
            # A count of the sum can be no coarser than a step of the residual.
            passes = ((256,), (16, 256)) if self.weights[0].size <= _SHORT_SUM else ((16,), (1, 16))
            one, two = (codebooks.codebook(task.weight_bits, each) for each in passes)
        found = fitter.fit(one)
        if task.second_pass(found.noise):
            found = fitter.fit(two)
        weights = found.weights.reshape(self.weights.shape)
        layer = self._integer(task, weights, np.zeros(len(weights), np.int32))
        layer = replace(layer, residual_gain=found.residual_gain)
        rounded = partial(self._rounded, weights, found.units, task.encodings[0])
        made = task.requantised(layer, found.units, found.bias)
        return replace(made, rounded=rounded, noise=found.noise)

    def _rounded(self, weights: Array, units: Doubles, source: Encoding, mean: Reals) -> "Conv":
        """Itself with these integers for weights, and the same sums for inputs at their `mean`."""
        scales = source.scale.reshape(self.groups, -1).repeat(len(units) // self.groups, axis=0)
        real = (weights * (units[:, None] / scales)[:, None, None]).astype(np.float32)
        lost = replace(self, weights=self.weights - real, residual_gain=None)
        return replace(self, weights=real, bias=lost.evaluate([mean]).mean(axis=(0, 1, 2)))

    def _examples(self, task: Lowering) -> Examples:
        source, groups, (filters, _, _, depth) = task.encodings[0], self.groups, self.weights.shape
        pixels = task.pixels(self.weights[0].size * groups + filters)
        patches = inference.windows(task.values[0], self.window, source.zero)[pixels]
        x = patches.reshape(len(patches), -1, groups, depth).transpose(2, 0, 1, 3)
        scales = source.scale.astype(np.float32).reshape(groups, 1, 1, depth)
        weights = self.weights.reshape(groups, filters // groups, -1, depth) * scales
        examples = Examples(
            x.reshape(groups, len(patches), -1),
            task.wanted[pixels],
            weights.reshape(groups, filters // groups, -1),
            tops=[source.top],
        )
        if self.residual_gain is None:
            return examples
        worth = self.residual_gain * task.encodings[1].scale
        return replace(examples, residual=task.values[1][pixels], residual_worth=worth)

    def _lower_copy(self, task: Lowering) -> Lowered:
        """Filters that pick, shuffle or pad channels pass the bytes on as they are."""
        source, channels = task.encodings[0], self.copied_channels
        assert channels is not None
        blank, zeros = channels < 0, np.zeros(len(channels), np.int32)
        layer = self._integer(task, self.weights.astype(np.int32), zeros + source.zero * blank)
        scale = np.where(blank, source.scale.min(), source.scale[channels])
        encoding = replace(source, scale=scale, offset=np.where(blank, 0, source.offset[channels]))
        requant = network.Requant(zeros + 4, zeros + 2, bits=source.bits)
        return Lowered(replace(layer, requant=requant), encoding)

    def _integer(self, task: Lowering, weights: Array, bias: Array) -> network.Conv:
        zero = task.encodings[0].zero
        return network.Conv(
            self.name, task.inputs, weights, bias, None, self.window, self.groups, zero
        )

    def details(self) -> list[str]:
        return [f"groups {self.groups}"] * (self.groups > 1) + super().details()
