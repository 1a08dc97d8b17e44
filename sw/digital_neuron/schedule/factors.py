"""Write integer factors as sums of PSI values times 1, 16, 256 and 4096, an operand for each."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.operations import Area, Operand, Part
from dn_models import psi
from dn_models.network import Integers, Requant
from dn_models.window import Window

SHIFTS = range(4)
"""A pass multiplies its products by 16 ** shift."""
_ONE_PIXEL = Window()
_REACH = 2**16
_NO_DIGIT = np.iinfo(np.int16).max


@cache
def _top_digits(weight_bits: int, shifts: tuple[int, ...]) -> NDArray[np.int16]:
    """For each sum within reach, a digit at the last shift that leaves a sum of the others."""
    if len(shifts) > 1:
        lower = np.flatnonzero(_top_digits(weight_bits, shifts[:-1]) != _NO_DIGIT)
    else:
        lower = np.array([_REACH])
    digits = np.full(2 * _REACH, _NO_DIGIT, np.int16)
    # The smallest digit is written last, and so wins.
    for digit in sorted(psi.values(weight_bits).tolist(), key=abs, reverse=True):
        sums = lower + digit * 16 ** shifts[-1]
        digits[sums[(sums >= 0) & (sums < len(digits))]] = digit
    return digits


def split_factors(factors: Integers, weight_bits: int) -> list[tuple[int, NDArray[np.int8]]]:
    """The fewest (shift, digits) with `factors` = sum of `digits * 16 ** shift`.

    Each costs a pass through the array.
    """
    values = psi.values(weight_bits)
    if values[0] <= factors.min() and factors.max() <= values[-1]:  # the usual case, found quickly
        narrow = factors.astype(np.int8)
        if not narrow.tobytes().translate(None, values.astype(np.int8).tobytes()):
            return [(0, narrow)]
    rest = factors.astype(np.int32) + _REACH
    distinct = np.flatnonzero(np.bincount(rest.ravel()))
    shifts = next(
        chosen
        for count in range(1, len(SHIFTS) + 1)
        for chosen in combinations(SHIFTS, count)
        if (_top_digits(weight_bits, chosen)[distinct] != _NO_DIGIT).all()
    )
    found = []
    for count in range(len(shifts), 0, -1):
        digits = _top_digits(weight_bits, shifts[:count])[rest]
        found.append((shifts[count - 1], digits.astype(np.int8)))
        rest -= digits.astype(np.int32) * 16 ** shifts[count - 1]
    return found


def by_channel(
    source: int, gains: Integers, weight_bits: int, window: Window = _ONE_PIXEL, pad: int = 0
) -> list[Operand]:
    """Operands that multiply every tap of channel c by `gains[c]`."""
    shape = (len(gains), *window.kernel, 1)
    return [
        Operand(
            source,
            np.broadcast_to(digits[:, None, None, None], shape),
            shift,
            window,
            len(gains),
            pad,
            uniform=bool((digits == digits[0]).all()),
        )
        for shift, digits in split_factors(gains, weight_bits)
    ]


def unchanged(channels: int, table: NDArray[np.uint8] | None = None, bits: int = 8) -> Requant:
    """Gives each sum as it is, or looks it up."""
    return Requant(np.full(channels, 4), np.full(channels, 2), table=table, bits=bits)


def copied(
    source: int,
    channels: int,
    area: Area,
    window: Window = _ONE_PIXEL,
    first_channel: int = 0,
    table: NDArray[np.uint8] | None = None,
    bits: int = 8,
) -> Part:
    """A part that takes each value with a weight of one."""
    ones = np.broadcast_to(np.int8(1), (channels, *window.kernel, 1))
    operand = Operand(source, ones, 0, window, channels, first_channel=first_channel, uniform=True)
    requant = unchanged(channels, table, bits)
    return Part(0, (replace(operand, halves=bits // 8),), np.zeros(channels, int), requant, area)
