"""Samples of all of a model's inputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.tensor import Array


@dataclass(frozen=True, eq=False)
class Inputs:
    """An array for each input, in the host's order, with the samples on its first axis.

    For a model with state they are the steps of streams, end to end. A stream begins at the first
    sample, and at each of which `starts` is true.
    """

    arrays: tuple[Array, ...]
    starts: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, x: "Array | Inputs") -> "Inputs":
        """A plain array is the samples of a model's only input."""
        return x if isinstance(x, Inputs) else cls((np.asarray(x),))

    @classmethod
    def joined(cls, parts: Sequence["Inputs"]) -> "Inputs":
        """The samples of each after those of the one before."""
        arrays = tuple(map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))
        starts = [part.starts for part in parts if part.starts is not None]
        return cls(arrays, np.concatenate(starts) if starts else None)

    def __len__(self) -> int:
        return len(self.arrays[0])

    def __getitem__(self, rows: slice | Array) -> "Inputs":
        starts = None if self.starts is None else self.starts[rows]
        return Inputs(tuple(array[rows] for array in self.arrays), starts)

    def map(self, function: Callable[[Array], Array]) -> "Inputs":
        return Inputs(tuple(map(function, self.arrays)), self.starts)

    def streams(self) -> Iterator[slice]:
        """The samples of each stream."""
        later = [] if self.starts is None else (np.flatnonzero(self.starts[1:]) + 1).tolist()
        return map(slice, [0, *later], [*later, len(self)])
