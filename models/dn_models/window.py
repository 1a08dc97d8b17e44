"""The geometry of a sliding window, shared by convolutions and pools."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

Shape = tuple[int, int, int]
"""Height, width and channels of one sample's tensor."""


@dataclass(frozen=True)
class Window:
    """Pairs are (y, x). `pads` is (top, left, bottom, right)."""

    kernel: tuple[int, int] = (1, 1)
    stride: tuple[int, int] = (1, 1)
    dilation: tuple[int, int] = (1, 1)
    pads: tuple[int, int, int, int] = (0, 0, 0, 0)

    def extent(self, axis: int) -> int:
        """Pixels from the first tap to the last, inclusive."""
        return (self.kernel[axis] - 1) * self.dilation[axis] + 1

    def output_size(self, height: int, width: int) -> tuple[int, int]:
        """How many positions the window takes down and across a padded image."""
        top, left, bottom, right = self.pads
        return (
            (height + top + bottom - self.extent(0)) // self.stride[0] + 1,
            (width + left + right - self.extent(1)) // self.stride[1] + 1,
        )


def blocks(shape: Sequence[int], most_elements: int) -> Iterator[tuple[slice, slice]]:
    """Cut (samples, rows, ...) into blocks of whole samples, or of rows where one is too large."""
    samples, rows, *row_shape = shape
    block_rows = max(1, most_elements // prod(row_shape))
    block_samples = max(1, block_rows // rows)
    for sample in range(0, samples, block_samples):
        for row in range(0, rows, block_rows):
            yield slice(sample, sample + block_samples), slice(row, row + block_rows)
