"""What the host does to a raw sample before the network sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.tensor import Reals

Resize = Literal["crop", "stretch", "letterbox"]


@dataclass(frozen=True)
class Preprocessing:
    """The network's input is (x * scale - mean) / std.

    `mean` and `std` hold one value, or one for each index along `axis` of a sample in the ONNX
    input's layout. The batch axis is not counted.

    `resize` and `bgr` say how an image file becomes a sample, so `apply` has no part in them. With
    no `resize`, an image of another shape is cropped, and a notice says so.
    """

    scale: float = 1.0
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    axis: int = 0
    resize: Resize | None = None
    bgr: bool = False

    @property
    def is_identity(self) -> bool:
        """Whether `apply` leaves the values as they are."""
        return self.scale == 1 and not any(self.mean) and set(self.std) == {1}

    def apply(self, x: ArrayLike) -> Reals:
        """The network's real input, for samples of any numeric type in the ONNX layout."""
        samples = np.asarray(x, np.float64)
        shape = (-1,) + (1,) * (samples.ndim - 2 - self.axis)
        mean, std = np.reshape(self.mean, shape), np.reshape(self.std, shape)
        return ((samples * self.scale - mean) / std).astype(np.float32)

    def check(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError unless it can be applied to samples of this shape."""
        sample = shape or (1,)
        if not (
            0 <= self.axis < len(sample)
            and all(self.std)
            and {len(self.mean), len(self.std)} <= {1, sample[self.axis]}
        ):
            raise ValueError("preprocessing is malformed")


def preprocess(steps: Sequence[Preprocessing], raw: Inputs) -> Inputs:
    """Each input by its own. What overflows becomes infinite."""
    with np.errstate(over="ignore"):
        arrays = [step.apply(x) for step, x in zip(steps, raw.arrays, strict=True)]
    return Inputs(tuple(arrays), raw.starts)
