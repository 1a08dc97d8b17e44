"""The neural element: 25 lanes of MBS into one MOA. Lanes lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models import mbs, moa, psi

LANES = 25


def sum_bits(bits: int) -> int:
    """Bits in a signed dot product."""
    return mbs.INPUT_BITS + bits + (LANES - 1).bit_length()


def dot(x: ArrayLike, weights: ArrayLike, bits: int) -> NDArray[np.int64]:
    """The dot product of unsigned bytes and weights, each weight taken as its nearest PSI value."""
    terms = mbs.terms(x, weights, bits)
    return moa.add(terms, mbs.term_bits(bits), mbs.term_offsets(bits), sum_bits(bits))


def num_p(weights: ArrayLike, bits: int) -> NDArray[np.int64]:
    """NUM_P of each term position, on the last axis: 0 to 25. The inputs have no say in it."""
    return (psi.decompose(weights, bits) < 0).sum(axis=-2)
