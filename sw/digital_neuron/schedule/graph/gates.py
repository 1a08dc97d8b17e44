"""Lower a Gate to a 1 x 1 depthwise convolution whose coefficients are made during the run.

    acc = (bias - zero_point * level) + level * x

Small operations look up each channel's level, and write rows of weights and of biases to the
scratch buffer. They are loaded from there like any others.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from digital_neuron.schedule.factors import by_channel, copied, split_factors, unchanged
from digital_neuron.schedule.graph.helpers import Helpers
from digital_neuron.schedule.layout import Layout, whole_pixels
from digital_neuron.schedule.operations import Area, Operand, Part
from digital_neuron.schedule.pieces import even_cuts
from dn_models.geometry import BEAT, ELEMENT_LANES, NT_ELEMENTS, ceil_div, round_up
from dn_models.network import Gate, Integers
from dn_models.window import Shape, Window

_ONE_PIXEL = Area(range(1), range(1))
_MANY_PIXELS = 128


def gate_part(layer: Gate, shape: Shape, helpers: Helpers) -> Part:
    helpers.views.copy_out(*layer.inputs)
    channels, period = shape[2], _period(shape, helpers.hardware.accumulators)
    maker, ones = _Maker(layer, channels, period, helpers), np.ones((channels, 1, 1, 1), np.int8)
    each = Operand(layer.inputs[0], ones, 0, Window(), channels, period=period)
    operands = tuple(
        replace(each, shift=shift, weights_from=maker.rows(digits))
        for shift, digits in split_factors(layer.levels, helpers.hardware.weight_bits)
    )
    biases = maker.biases() if layer.zero_point and layer.levels.any() else None
    return Part(0, operands, layer.bias, layer.requant, Area.of(shape), bias_from=biases)


def _period(shape: Shape, elements: int) -> int:
    """Few channels have their coefficients several times over, so that a step can take several
    pixels, if there are enough to pay for making them. Otherwise it is 0."""
    period = round_up(shape[2], NT_ELEMENTS)
    return period if 2 * period <= elements and shape[0] * shape[1] >= _MANY_PIXELS else 0


class _Maker:
    def __init__(self, layer: Gate, channels: int, period: int, helpers: Helpers) -> None:
        self._layer, self._helpers, self._hardware = layer, helpers, helpers.hardware
        self._shape, elements = (1, 1, channels), helpers.hardware.accumulators
        self._copies = even_cuts(range(elements), period or elements)
        """The elements that each copy of the coefficients is for."""
        self._looked_up: dict[bytes, int] = {}

    def rows(self, digits: Integers) -> int:
        """Rows of weights: each element has its channel's digit in lane 0, and zeros after it."""
        hardware, channels = self._hardware, self._shape[2]
        source = self._look_up(digits.astype(np.int64) % 2**hardware.weight_bits)
        elements = hardware.accumulators
        element_bytes = ceil_div(ELEMENT_LANES * hardware.weight_bits, 8)
        first_only = np.eye(element_bytes, 1, dtype=np.int8).reshape(-1, 1, 1, 1)
        a_pixel_a_byte = Layout((1, channels, 1), 1, 1, round_up(channels, BEAT))
        shape = (ceil_div(channels, elements), elements, element_bytes)
        parts = []
        for row, copy in product(range(shape[0]), self._copies):
            window = Window(pads=(0, -row * elements, 0, 0))
            operand = Operand(source, first_only, 0, window, view=a_pixel_a_byte)
            zeros, area = np.zeros(element_bytes, int), Area(range(row, row + 1), copy)
            parts.append(Part(0, (operand,), zeros, unchanged(element_bytes), area))
        return self._add(parts, Layout.of(shape, element_bytes))

    def biases(self) -> int:
        """The levels are looked up a byte at a time, counted from the least if that is negative."""
        layer = self._layer
        least = min(int(layer.levels.min()), 0)
        levels = layer.levels.astype(np.int64) - least
        operands: list[Operand] = []
        for weight in (1, 256):
            if (table := levels // weight % 256).any() or not operands:
                gains = np.full(self._shape[2], -layer.zero_point * weight)
                operands += by_channel(self._look_up(table), gains, self._hardware.weight_bits)
        bias = layer.bias.astype(np.int64) - layer.zero_point * least
        part = Part(0, tuple(operands), bias, None, _ONE_PIXEL)
        parts = [replace(part, first_channel=copy.start) for copy in self._copies]
        return self._add(parts, whole_pixels((1, 1, parts[-1].first_channel + len(bias)), bits=32))

    def _look_up(self, entries: Integers) -> int:
        table = entries.astype(np.uint8)
        if table.tobytes() not in self._looked_up:
            part = copied(self._layer.inputs[1], self._shape[2], _ONE_PIXEL, table=table)
            self._looked_up[table.tobytes()] = self._add([part], whole_pixels(self._shape))
        return self._looked_up[table.tobytes()]

    def _add(self, parts: list[Part], layout: Layout) -> int:
        return self._helpers.add(layout.shape, parts, layout)
