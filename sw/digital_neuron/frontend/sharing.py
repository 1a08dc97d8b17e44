"""Keep one copy of the weights that every step of a recurrent layer has."""

from collections import defaultdict

import numpy as np

from digital_neuron.ir.tensor import Array

_GLIMPSE = 64
"""Arrays are compared in full only if about this many of their elements agree."""


class SharedArrays:
    def __init__(self) -> None:
        self._kept: dict[object, list[Array]] = defaultdict(list)

    def first_like(self, array: Array) -> Array:
        """The first equal array that it was given, which may be this one."""
        glimpse = array.flat[:: array.size // _GLIMPSE + 1].tobytes()
        alike = self._kept[array.dtype, array.shape, glimpse]
        for other in alike:
            if np.array_equal(other, array):
                return other
        alike.append(array)
        return array
