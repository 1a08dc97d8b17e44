"""The values that flow through a graph."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from digital_neuron.quantise.encoding import Doubles, Encoding, Reals

__all__ = ["Array", "Doubles", "Reals", "Tensor"]

Array = NDArray[Any]


@dataclass(eq=False)
class Tensor:
    """One sample of a value. Arrays of it have the samples as a further, first axis.

    On the accelerator its shape is (height, width, channels). It is known by its identity, since
    names may repeat. A pass that would change it makes another.
    """

    name: str
    shape: tuple[int, ...]
    dtype: str = "float32"
    encoding: Encoding | None = None
    """What its integers mean, once it is quantised."""
    stated: Doubles | None = None
    """The least and the greatest value that a quantised file allows it, as (2, channels). They are
    infinite where the file says nothing. Only a file that is compiled with no samples has them."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def channels(self) -> int:
        return self.shape[-1]

    @property
    def pixels(self) -> int:
        return math.prod(self.shape[:-1])

    def __str__(self) -> str:
        words = [f"{self.dtype}[{', '.join(map(str, self.shape))}]"]
        if self.stated is not None:
            words.append(f"from {self.stated.min():.4g} to {self.stated.max():.4g}")
        return " ".join(words + [f"in {self.encoding}"] * bool(self.encoding))
