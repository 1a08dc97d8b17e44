"""An ONNX value, seen as a rearrangement of one tensor of the draft.

Reshapes, transposes, slices, padding and arithmetic with constants change only the view. Nothing
is computed for them until a layer reads the view, and that layer can usually absorb them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array, Tensor

PADDING = -1
"""The index of an element that comes from no tensor. Its value is its offset."""
LOWEST = float(np.finfo(np.float32).min)
"""Stands for minus infinity in a mask."""


@dataclass(frozen=True)
class Grid:
    """How QuantizeLinear made integers of real values: clip(real / scale + zero, low, high)."""

    scale: float
    zero: float
    low: int
    high: int

    @property
    def span(self) -> tuple[float, float]:
        """The real values at which it saturates."""
        return (self.low - self.zero) * self.scale, (self.high - self.zero) * self.scale


@dataclass(frozen=True)
class Lattice:
    """The values origin + n * step, for whole n. `name` is the QuantizeLinear's output."""

    name: str = field(compare=False)
    step: float
    origin: float = 0.0

    def __call__(self, x: Array | float, rounding: np.ufunc = np.rint) -> Array:
        return rounding((x - self.origin) / self.step) * self.step + self.origin


@dataclass(frozen=True, eq=False)
class PendingSoftmax:
    """A softmax left for the host. Elements `i` with the same `group[i]` sum to one.

    `name` is that of the Softmax node's output.
    """

    name: str
    logarithm: bool
    group: Array
    grid: Grid | None = None


def compact(array: Array) -> Array:
    """A broadcast array without its repeats."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]


def is_uniform(array: Array) -> bool:
    """Whether all the elements are equal."""
    return bool((compact(array) == array.flat[0]).all())


@dataclass(frozen=True, eq=False)
class View:
    """One sample of an ONNX value: gain * softmax(tensor[index]) + offset.

    The three arrays have the value's shape, but that `batch_axis` is divided by the batch size.
    """

    tensor: Tensor
    index: Array
    gain: Array
    offset: Array
    batch_axis: int = 0
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float32))
    scaled_by: str = ""
    """The node to name a layer after, if the gain and offset come to need one."""
    grid: Grid | None = None
    softmax: PendingSoftmax | None = None
    lattice: Lattice | None = None
    """If the model has rounded the tensor and the draft has not, to what."""

    @classmethod
    def of(cls, tensor: Tensor, index: Array) -> Self:
        """The tensor's own values."""
        ones, zeros = (np.broadcast_to(value, index.shape) for value in (1.0, 0.0))
        return cls(tensor, index, ones, zeros)

    @classmethod
    def whole(cls, tensor: Tensor, shape: Sequence[int]) -> Self:
        """The tensor's own values in their own order."""
        return cls.of(tensor, np.arange(np.prod(shape, dtype=int), dtype=np.int32).reshape(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def ndim(self) -> int:
        return self.index.ndim

    @property
    def is_padded(self) -> bool:
        return bool(self.index.min() == PADDING)

    def equals(self, other: "View") -> bool:
        pairs = (self.index, other.index), (self.gain, other.gain), (self.offset, other.offset)
        return self.tensor is other.tensor and all(np.array_equal(*pair) for pair in pairs)

    def moved(self, move: Callable[[Array], Array]) -> Self:
        """The view with its elements rearranged as `move` rearranges an array."""
        index, gain, offset = (np.asarray(move(a)) for a in (self.index, self.gain, self.offset))
        return replace(self, index=index, gain=gain, offset=offset)

    def reshaped(self, shape: Sequence[int]) -> Self:
        return self.moved(lambda array: array.reshape(shape))

    def transposed(self, axes: Sequence[int]) -> Self:
        view = self.moved(lambda array: array.transpose(axes))
        return replace(view, batch_axis=list(axes).index(self.batch_axis) if axes else 0)

    def scaled(
        self, gain: Array | float = 1.0, offset: Array | float = 0.0, name: str = ""
    ) -> Self:
        """gain * self + offset, for constants that broadcast to the view's shape."""
        if not (np.isfinite(gain).all() and np.isfinite(offset).all()):
            raise Refusal("its constants hold NaN or infinity, or it divides by zero")
        return replace(
            self,
            gain=np.broadcast_to(compact(self.gain) * gain, self.shape),
            offset=np.broadcast_to(compact(self.offset) * gain + offset, self.shape),
            scaled_by=name or self.scaled_by,
        )

    def rebased(self, tensor: Tensor, on_padding: Callable[[Array], Array] = np.asarray) -> Self:
        """The same elements of another tensor, with no gain or offset."""
        plain = View.of(tensor, self.index)
        offset = plain.offset
        if self.is_padded:
            offset = np.where(self.index == PADDING, on_padding(self.offset), 0.0)
        return replace(self, tensor=tensor, gain=plain.gain, offset=offset, lattice=None)
