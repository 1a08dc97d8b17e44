"""One step of a Neural Tile (NT): eight dot products, each joined to an accumulator."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models import psi

ELEMENTS = 8
SHIFT_UNIT = 4
"""A step can count its products 16 to any power below SHIFTS times.
That builds weights beyond PSI's, and inputs beyond bytes."""
SHIFTS = 8


class Op(IntEnum):
    """How the dot products reach the accumulators."""

    EACH = 0
    """Each element adds to its own accumulator."""
    SUM = 1
    """The paper's MOA(CHSUM): all eight add to accumulator 0. The other seven are as in EACH."""
    MAX = 2
    """Each accumulator keeps the larger low byte, for max pooling."""


def products(x: ArrayLike, weights: ArrayLike, weight_bits: int) -> NDArray[np.int64]:
    """Each element's dot product. Both arguments are (elements, lanes)."""
    return (np.asarray(x, np.int64) * psi.nearest(np.asarray(weights), weight_bits)).sum(axis=-1)


def addends(dots: NDArray[np.int64], op: Op, shift: int) -> NDArray[np.int64]:
    """What an EACH or SUM step adds to each accumulator."""
    joined = np.concatenate([[dots.sum()], dots[1:]]) if op == Op.SUM else dots
    return joined << (SHIFT_UNIT * shift)


def step(dots: NDArray[np.int64], op: Op, shift: int, base: ArrayLike) -> NDArray[np.int64]:
    """The accumulators after a step, in 32 signed bits.

    `base` is the bias, or with ACC_SEL the result of an earlier step.
    """
    start = np.asarray(base, np.int64)
    if op == Op.MAX:
        return np.maximum(start & 255, dots & 255)
    return (start + addends(dots, op, shift)).astype(np.int32).astype(np.int64)
