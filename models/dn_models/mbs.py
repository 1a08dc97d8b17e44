"""MBS, multiplication by barrel shift: select +x, -x or 0 for each term of a weight, then shift."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models import psi

INPUT_BITS = 8


def term_bits(bits: int) -> int:
    """Bits in a term: the input, the reach of its shifter, and a sign."""
    return INPUT_BITS + len(psi.shift_ranges(bits)[0])


def term_offsets(bits: int) -> NDArray[np.int64]:
    """Each term's least shift. The zeros below it are left out of the term."""
    return np.array([shifts.start for shifts in psi.shift_ranges(bits)])


def terms(x: ArrayLike, weights: ArrayLike, bits: int) -> NDArray[np.int64]:
    """The bit pattern of each input times each term of its weight, on a new last axis.

    A negative term is in ones' complement, so its sign bit is set even when the input is 0.
    """
    parts = psi.decompose(weights, bits) >> term_offsets(bits)
    _, exponent = np.frexp(parts)
    shift = np.maximum(exponent - 1, 0)
    inputs = np.asarray(x, np.int64)[..., None]
    selected = np.select([parts > 0, parts < 0], [inputs, ~inputs], 0)
    fill = np.where(parts < 0, (1 << shift) - 1, 0)
    return (selected << shift | fill) & ((1 << term_bits(bits)) - 1)
