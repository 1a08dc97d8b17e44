"""The sets of integers that the array multiplies by in one pass, two, or more."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from dn_models import psi
from dn_models.network import MAX_FACTOR
from dn_models.packing import SIX_BIT_WEIGHTS

PASS_WEIGHTS = (1, 16, 256, 4096)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Sorted `values`, and the nearest of them to the middle of each half-integer interval."""

    values: NDArray[np.int64]
    _nearest: NDArray[np.float32]

    @property
    def top(self) -> int:
        """The largest magnitude that both signs reach."""
        return int(min(self.values[-1], -self.values[0]))

    def nearest(self, x: NDArray[np.floating]) -> NDArray[np.float32]:
        """The nearest value to each of `x`."""
        halves = np.clip(2 * (x - float(self.values[0])), 0, len(self._nearest) - 1)
        return self._nearest[halves.astype(np.int32)]


@cache
def codebook(weight_bits: int, pass_weights: tuple[int, ...]) -> Codebook:
    """Every sum of one PSI value times each of `pass_weights`."""
    values = np.zeros(1, np.int64)
    for weight in pass_weights:
        sums = np.add.outer(values, weight * psi.values(weight_bits).astype(np.int64))
        counts = np.bincount(sums[np.abs(sums) <= MAX_FACTOR] + MAX_FACTOR)
        values = np.flatnonzero(counts) - MAX_FACTOR
    return codebook_of(values)


def codebook_of(values: NDArray[np.int64]) -> Codebook:
    """The codebook of any sorted integers."""
    # Midpoints of integers fall on halves, so one entry serves a whole half-integer interval.
    probes = np.arange(2 * values[0], 2 * values[-1] + 1) / 2 + 0.25
    nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, probes)]
    return Codebook(values, nearest.astype(np.float32))


def finest(weight_bits: int, passes: int) -> Codebook:
    """The codebook for factors whose unit we are free to choose."""
    return codebook(weight_bits, PASS_WEIGHTS[:passes])


@cache
def six_bits() -> Codebook:
    """The weights that 8-bit hardware loads in three quarters of the beats. All are PSI values."""
    return codebook_of(np.array(SIX_BIT_WEIGHTS))


def every(weight_bits: int, passes: int) -> list[Codebook]:
    """All codebooks of this many passes."""
    return [codebook(weight_bits, weights) for weights in combinations(PASS_WEIGHTS, passes)]
