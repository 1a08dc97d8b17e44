"""The constants with which firmware compares an output's values, with integers alone."""

from dataclasses import dataclass

import numpy as np

from digital_neuron.quantise.encoding import Encoding
from digital_neuron.schedule.layout import Layout

_DOUBLE_DIGITS = 53
_MOST_FRACTION_BITS = 120
"""A unit stays well above the least normal float32, where values are no longer 24 bits fine."""


@dataclass(frozen=True)
class Ranking:
    """For each channel: the real value in fixed point, and its two doubles taken apart.

    The fixed-point value, slope * element + start, settles all but the closest comparisons.
    """

    is_plain: bool
    """Whether the elements are in the order of their values as they stand."""
    fraction_bits: int
    slopes: list[int]
    starts: list[int]
    doubles: list[tuple[int, int, int, int]]
    """The scale and the offset, each as digits * 2 ** exponent: both digits, both exponents."""


def ranking(encoding: Encoding, layout: Layout) -> Ranking:
    channels = layout.shape[2]
    scale, offset = (np.broadcast_to(x, channels) for x in (encoding.scale, encoding.offset))
    is_plain = False
    if layout.element_bytes == 1 and np.ptp(scale) == np.ptp(offset) == 0:
        values = Encoding(scale[:1], offset[:1], encoding.zero).decode(np.arange(256))
        is_plain = bool((np.diff(values) > 0).all())

    # A slope must fit 31 bits, and a start 51, so that a double holds it to less than a unit.
    largest = max(np.abs(scale).max(), np.abs(offset).max() / 2**20)
    bits = min(30 - int(np.frexp(largest)[1]), _MOST_FRACTION_BITS)
    slopes = [round(float(x)) for x in np.ldexp(scale, bits)]
    starts = [round(float(x)) for x in np.ldexp(offset - scale * encoding.zero, bits)]
    fractions, exponents = np.frexp([scale, offset])
    digits = np.ldexp(fractions, _DOUBLE_DIGITS).astype(np.int64)
    parts = np.concatenate([digits, exponents - _DOUBLE_DIGITS]).T
    return Ranking(is_plain, bits, slopes, starts, [tuple(row) for row in parts.tolist()])
