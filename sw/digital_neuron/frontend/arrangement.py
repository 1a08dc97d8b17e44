"""Which elements of an ONNX value are the rows, the columns and the channels of its tensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir import limits
from digital_neuron.ir.tensor import Array
from dn_models.window import Shape


@dataclass(eq=False)
class Arrangement:
    """Where the elements of a tensor lie. Tensors that are computed element by element share one.

    An input's stays open until a layer reads it, since only that shows which axis holds the
    channels. Views go on counting its elements in ONNX order, and `position` translates.
    """

    shape: Shape | None
    onnx_shape: tuple[int, ...] = ()
    position: Array | None = None
    firm: bool = False
    """Whether a layer has asked for just this arrangement."""
    likely_axis: int | None = None
    """That of the ONNX shape which holds the channels, unless a layer says otherwise."""

    @property
    def size(self) -> int:
        return math.prod(self.shape or self.onnx_shape)

    def offer(self, index: Array, firm: bool = False) -> None:
        """Take on this (height, width, channels) arrangement, if it is open and can."""
        if self.shape is None and limits.fits(index.shape) and is_permutation(index, self.size):
            self.shape = (index.shape[0], index.shape[1], index.shape[2])
            self.position = np.argsort(index, axis=None).astype(np.int32)
        self.firm = self.firm or (firm and self.is_arranged_as(index))

    def is_arranged_as(self, index: Array) -> bool:
        if self.position is None or index.shape != self.shape or index.min() < 0:
            return False
        return np.array_equal(self.position[index.ravel()], np.arange(index.size))

    def is_pixel(self, index: Array) -> bool:
        """Whether these elements are all the channels of one pixel, among others."""
        if (
            self.shape is None
            or self.position is None
            or not self.shape[2] == index.size < self.size
        ):
            return False
        return not np.ptp(self.position[index] // index.size)

    def with_channels_on(self, axis: int) -> Array:
        """The arrangement in which an axis of the ONNX shape holds the channels."""
        sides = self.onnx_shape or (1,)
        index = np.arange(self.size).reshape(sides)
        return np.moveaxis(index, axis, -1).reshape(image_shape(sides, axis))

    def decide(self) -> Shape:
        """The shape. If no layer has fixed it, guess from the ONNX shape."""
        if self.shape is None:
            sides = self.onnx_shape or (1,)
            looks_channels_last = len(sides) > 2 and sides[-1] < min(5, sides[-3])
            axis = -1 if looks_channels_last or len(sides) < 3 else 1
            axis = axis if self.likely_axis is None else self.likely_axis
            self.offer(self.with_channels_on(axis))
            limits.check_shape(image_shape(sides, axis))
        assert self.shape is not None
        return self.shape


def is_permutation(index: Array, size: int) -> bool:
    """Whether `index` names each of `size` elements once."""
    return index.size == size and index.min() >= 0 and bool(np.bincount(index.ravel()).max() == 1)


def image_shape(shape: Sequence[int], channel_axis: int) -> Shape:
    """Height, width and channels: the last other axis of any length is the width."""
    others = [n for i, n in enumerate(shape) if n > 1 and i != channel_axis % len(shape)] or [1]
    return math.prod(others[:-1]), others[-1], shape[channel_axis]
