"""Weights as sums of a few signed powers of two, the paper's partial sub-integers (PSI)."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

TERMS = {8: 3, 5: 2}
"""How many partial sub-integers a weight of each width may use."""


def term_count(bits: int) -> int:
    """The number of partial sub-integers in a `bits`-bit weight."""
    if bits not in TERMS:
        raise ValueError(f"weights have 8 or 5 bits, not {bits}")
    return TERMS[bits]


@cache
def values(bits: int) -> NDArray[np.int64]:
    """Every signed `bits`-bit integer that is a sum of partial sub-integers, in rising order."""
    powers = [0] + [sign << shift for shift in range(bits) for sign in (1, -1)]
    sums = np.unique([sum(terms) for terms in product(powers, repeat=term_count(bits))])
    limit = 1 << (bits - 1)
    table = sums[(sums >= -limit) & (sums < limit)].astype(np.int64)
    table.setflags(write=False)
    return table


def nearest(weights: ArrayLike, bits: int) -> NDArray[np.int64]:
    """The PSI value nearest to each integer or real weight.

    A tie goes to the value with more trailing zeros: ties-to-even, carried over to wider gaps.
    """
    table = values(bits)
    wanted = np.asarray(weights)
    midpoints = (table[:-1] + table[1:]) / 2
    below = table[np.searchsorted(midpoints, wanted, side="left")]
    above = table[np.searchsorted(midpoints, wanted, side="right")]
    gap = above - below
    return np.where(below & gap, above, below)


def shift_ranges(bits: int) -> tuple[range, ...]:
    """The shifts that each term can reach. Narrow as they are, they give every value."""
    reach = bits - 2 * (term_count(bits) - 1)
    return tuple(range(2 * term, 2 * term + reach) for term in range(term_count(bits)))


def decompose(weights: ArrayLike, bits: int) -> NDArray[np.int64]:
    """The partial sub-integers of each weight's nearest value, on a new last axis, lowest first."""
    return _decompositions(bits)[np.searchsorted(values(bits), nearest(weights, bits))]


@cache
def _decompositions(bits: int) -> NDArray[np.int64]:
    table = np.zeros((len(values(bits)), term_count(bits)), np.int64)
    for terms, value in zip(table, values(bits), strict=True):
        digits = _signed_digits(int(value))
        for term, shifts in reversed(list(enumerate(shift_ranges(bits)))):
            if digits and abs(digits[-1]) >= 1 << shifts.start:
                terms[term] = digits.pop()
        # A negative term costs power, so 8 - 2 becomes 4 + 2 wherever the upper term reaches 4.
        for term in reversed(range(1, len(terms))):
            upper, lower = terms[term], terms[term - 1]
            if upper == -4 * lower and upper > 1 << shift_ranges(bits)[term].start:
                terms[term], terms[term - 1] = upper // 2, -lower
    return table


def _signed_digits(value: int) -> list[int]:
    """The non-adjacent form, lowest first: the fewest signed powers of two that sum to `value`."""
    digits = []
    while value:
        lowest = value & -value
        digits.append(-lowest if value & 2 * lowest else lowest)
        value -= digits[-1]
    return digits
