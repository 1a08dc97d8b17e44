"""What the integers of a quantised tensor mean."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dn_models.network import DTYPES

Reals = NDArray[np.float32]
Doubles = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Encoding:
    """real = scale[c] * (integer - zero) + offset[c].

    `zero` is what padding reads, so the offset of a tensor that gets padded is about 0. The
    input's encoding alone may have a scale and an offset for every element.
    """

    scale: Doubles
    offset: Doubles
    zero: int = 0
    bits: int = 8

    @property
    def top(self) -> int:
        """The greatest integer."""
        return 2**self.bits - 1

    def encode(self, real: NDArray[np.floating]) -> NDArray[np.integer]:
        """The nearest integers. Channels come last."""
        codes = np.rint((real - self.offset) / self.scale) + self.zero
        return np.clip(codes, 0, self.top).astype(DTYPES[self.bits])

    def decode(self, integers: NDArray[np.integer]) -> Reals:
        """The real values. Channels come last."""
        real = self.scale * (integers.astype(np.float64) - self.zero) + self.offset
        return real.astype(np.float32)

    def check(self, *shapes: tuple[int, ...]) -> None:
        """Raise ValueError unless it is sound, and its arrays have one of these shapes."""
        fits = all(a.shape in shapes and np.isfinite(a).all() for a in (self.scale, self.offset))
        if not (fits and self.scale.all() and self.bits in (8, 16) and 0 <= self.zero <= self.top):
            raise ValueError("an encoding is malformed")

    def __str__(self) -> str:
        return f"steps of {self.scale.min():.3g} to {self.scale.max():.3g}, zero {self.zero}"


def power_of_two(scale: Doubles | float) -> Doubles:
    """The least that is as large."""
    return np.exp2(np.ceil(np.log2(scale)))
