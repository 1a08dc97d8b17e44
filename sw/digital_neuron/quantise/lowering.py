"""What a float layer is given, and what it can call, to become an integer layer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise.codebooks import Codebook
from digital_neuron.quantise.encoding import Doubles, Encoding, Reals
from digital_neuron.quantise.fitting import Examples, Fitter
from digital_neuron.quantise.targets import RequantTarget
from digital_neuron.quantise.units import requantiser
from dn_models import inference
from dn_models.network import Accumulating, Constant, Layer

_EXAMPLE_ELEMENTS, _MOST_ROWS, _FEWEST_ROWS = 2**25, 2**14, 2**8
_WIDE_BIAS_LIMIT = 2**29


def run_helper(layer: Layer, tensors: Mapping[int, NDArray[np.integer]]) -> NDArray[np.integer]:
    """What an integer layer makes of the same samples of some tensors, by their numbers."""
    if isinstance(layer, Constant):
        return inference.constant(layer, len(next(iter(tensors.values()))))
    return inference.run_layer(layer, [tensors[number] for number in layer.inputs])


@dataclass(frozen=True, eq=False)
class Lowered:
    """An integer layer, and what its output means.

    If it has learned weights, `rounded` gives the float layer with those alone rounded, and with
    its bias corrected for inputs like the one that it is given, and `noise` is the squared error
    that they leave in each sum. `helpers` are integer layers that must come before it.
    """

    layer: Layer
    encoding: Encoding
    rounded: Callable[[Reals], Any] | None = None
    helpers: tuple[Layer, ...] = ()
    noise: Doubles | None = None


@dataclass(frozen=True, eq=False)
class Lowering:
    """One layer's inputs in the integer network, and the real sums `wanted` of it.

    `values` are what the layers before it give on the calibration samples. `target` is None for a
    layer that is `wide` or keeps its input's encoding. `importance` is that of the sums.
    `second_pass` is told the squared error that one pass over `codebook` leaves in each sum, and
    says whether to use two. `first` is the number of the first tensor that it will make.
    """

    inputs: tuple[int, ...]
    values: list[NDArray[np.integer]]
    encodings: list[Encoding]
    wanted: Reals
    target: RequantTarget | None
    wide: bool
    importance: Doubles
    weight_bits: int
    codebook: Codebook
    second_pass: Callable[[Doubles], bool]
    first: int
    helpers: tuple[Layer, ...] = ()

    def with_helper(self, layer: Layer, encoding: Encoding) -> "Lowering":
        """The task with one more input, which this layer makes of the others."""
        given = dict(zip(self.inputs, self.values, strict=True))
        return replace(
            self,
            inputs=(*self.inputs, self.first + len(self.helpers)),
            values=[*self.values, run_helper(layer, given)],
            encodings=[*self.encodings, encoding],
            helpers=(*self.helpers, layer),
        )

    def reading(self, *positions: int) -> "Lowering":
        """The task with these of its inputs alone."""
        return replace(
            self,
            inputs=tuple(self.inputs[at] for at in positions),
            values=[self.values[at] for at in positions],
            encodings=[self.encodings[at] for at in positions],
        )

    def lowered(self, layer: Layer, encoding: Encoding) -> Lowered:
        return Lowered(layer, encoding, helpers=self.helpers)

    @property
    def no_bias(self) -> NDArray[np.int32]:
        return np.zeros(self.wanted.shape[3], np.int32)

    def pixels(self, row_elements: int) -> tuple[NDArray[np.intp], ...]:
        """A seeded choice of output pixels to fit on, as (sample, y, x) indices."""
        shape = self.wanted.shape[:3]
        total = prod(shape)
        count = int(np.clip(_EXAMPLE_ELEMENTS // row_elements, _FEWEST_ROWS, _MOST_ROWS))
        if total <= count:
            return np.unravel_index(np.arange(total), shape)
        # One from each stretch of pixels, so that every sample has its share.
        within = np.random.RandomState(0).random_sample(count)
        chosen = ((np.arange(count) + within) * (total / count)).astype(np.intp)
        return np.unravel_index(np.minimum(chosen, total - 1), shape)

    def fitter(self, examples: Examples) -> Fitter:
        return Fitter(examples, self.weight_bits, self.target, self.importance)

    def requantised(self, layer: Accumulating, units: Doubles, real_bias: Doubles) -> Lowered:
        """Give the layer its bias and requantiser. Its real sums are units * sums + real_bias."""
        if (target := self.target) is None:
            bias = np.clip(np.rint(real_bias / units), -_WIDE_BIAS_LIMIT, _WIDE_BIAS_LIMIT)
            encoding = Encoding(units, real_bias - bias * units)
            return self.lowered(replace(layer, bias=bias.astype(np.int64)), encoding)
        requant, scale = requantiser(units, target)
        encoding = replace(target.encoding, scale=scale)
        # The requantiser rounds down. Half a step more makes that the nearest.
        bias = np.rint((real_bias - encoding.offset + scale * (encoding.zero + 0.5)) / units)
        layer = replace(layer, bias=bias.astype(np.int64), requant=requant)
        return self.lowered(layer, target.table_encoding or encoding)

    def with_fixed_factors(self, layer: Accumulating, units: Doubles, step: Doubles) -> Lowered:
        """The same, where no factor was fitted. One step of the input is worth `step`."""
        mean_sum = inference.run_layer(layer, self.values).mean(axis=(0, 1, 2))
        real_bias = self.wanted.mean(axis=(0, 1, 2), dtype=np.float64) - units * mean_sum
        if (target := self.target) is not None:
            # A constant channel has a nominal scale, which may be too coarse for the bias to reach.
            old = target.encoding
            scale = np.minimum(old.scale, np.maximum(16 * step, 2**20 * units))
            centre = self.wanted[0, 0, 0] * (old.offset != 0)
            offset = centre + (old.offset - centre) * scale / old.scale
            target = replace(target, encoding=replace(old, scale=scale, offset=offset))
        return replace(self, target=target).requantised(layer, units, real_bias)
