"""How a tensor's elements lie in memory."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import gcd

import numpy as np
from numpy.typing import NDArray

from dn_models.geometry import BEAT, Hardware, ceil_div, round_up
from dn_models.window import Shape

ALIGNMENT = Hardware().line
"""Planes and buffers start on a line of the largest hardware, and so on a beat and on any line."""


@dataclass(frozen=True)
class Layout:
    """Planes of `plane_channels` channels, each a row-major image. Pitches are in bytes.

    Most tensors are one plane, which is NHWC with each pixel padded to `pixel_pitch`. One of
    16 bits has two `halves`: all its low bytes, and `half_pitch` further on all its high bytes.
    """

    shape: Shape
    plane_channels: int
    pixel_pitch: int
    row_pitch: int
    element_bytes: int = 1
    halves: int = 1

    @classmethod
    def of(cls, shape: Shape, plane_channels: int, bits: int = 8) -> "Layout":
        """Rows end to end, with room for `plane_channels` channels in each pixel."""
        element_bytes, halves = (1, 2) if bits == 16 else (bits // 8, 1)
        pitch = plane_channels * element_bytes
        return cls(shape, plane_channels, pitch, shape[1] * pitch, element_bytes, halves)

    @property
    def planes(self) -> int:
        return ceil_div(self.shape[2], self.plane_channels)

    @property
    def plane_pitch(self) -> int:
        return round_up(self.shape[0] * self.row_pitch, ALIGNMENT)

    @property
    def half_pitch(self) -> int:
        return self.planes * self.plane_pitch

    @property
    def size(self) -> int:
        """Bytes in all, a whole number of lines."""
        return self.halves * self.half_pitch

    @property
    def row_bytes(self) -> int:
        """Bytes of a row's pixels, without the padding after them."""
        return self.shape[1] * self.pixel_pitch

    @property
    def beat_columns(self) -> int:
        """The fewest pixels that fill a whole number of beats."""
        return BEAT // gcd(BEAT, self.pixel_pitch)

    def for_the_bus(self) -> "Layout":
        """The same with every row starting on a beat, so that tiles can be moved."""
        return replace(self, row_pitch=round_up(self.row_pitch, BEAT))

    def as_one_row(self) -> "Layout":
        """The same bytes seen as one long row. The rows must be end to end."""
        height, width, channels = self.shape
        return replace(self, shape=(1, height * width, channels), row_pitch=height * self.row_pitch)

    def offsets(self) -> NDArray[np.int64]:
        """The offset of every element's lowest byte, as a (height, width, channels) array."""
        y, x, channel = np.ogrid[tuple(slice(size) for size in self.shape)]
        plane, within = np.divmod(channel, self.plane_channels)
        return (
            plane * self.plane_pitch
            + y * self.row_pitch
            + x * self.pixel_pitch
            + within * self.element_bytes
        )

    def packed(self, samples: NDArray[np.integer]) -> NDArray[np.uint8]:
        """The bytes of each of some (height, width, channels) arrays, of 8 or 16 bits."""
        buffers, offsets = np.zeros((len(samples), self.size), np.uint8), self._offsets
        for half in range(self.halves):
            buffers[:, half * self.half_pitch :][:, offsets] = samples >> 8 * half & 255
        return buffers

    @cached_property
    def _offsets(self) -> NDArray[np.int64]:
        return self.offsets()

    def __str__(self) -> str:
        channels = f"{self.planes} x {self.plane_channels} channels"
        return f"{channels}{' of 16 bits' * (self.halves - 1)}, {self.size:,} bytes"


def whole_pixels(shape: Shape, bits: int = 8) -> Layout:
    """One plane. A pixel of over 32 channels is whole beats, so it can be stored in parts."""
    channels = shape[2]
    return Layout.of(shape, round_up(channels, 8 if channels <= ALIGNMENT else BEAT), bits)
