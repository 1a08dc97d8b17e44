"""A stack of matrices as a feature map: a pixel for each of their rows, and heads side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.boxes import narrowed
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.view import PADDING, View
from digital_neuron.ir.tensor import Array, Tensor


@dataclass(frozen=True)
class Heads:
    """Which of a view's axes become an image's rows and columns, and which its groups of channels.

    The last axis is always the channels of a group.
    """

    rows: Sequence[int]
    columns: Sequence[int]
    groups: Sequence[int]

    @classmethod
    def of(cls, draft: Draft, view: View, columns: Sequence[int]) -> "Heads":
        """As near as can be to how the view lies in its tensor. Its `columns` are given."""
        across, last = placement.pixel_axes(draft, view), view.ndim - 1
        outer = [axis for axis in in_memory_order(draft, view) if axis not in (*columns, last)]
        groups = [axis for axis in outer if axis not in across and last not in across]
        return cls([axis for axis in outer if axis not in groups], columns, groups)

    def count(self, shape: Sequence[int]) -> int:
        return math.prod(shape[axis] for axis in self.groups)

    def image(self, array: Array) -> Array:
        sides = (
            math.prod(array.shape[axis] for axis in axes) for axes in (self.rows, self.columns)
        )
        return array.transpose(self._order(array.ndim)).reshape(*sides, -1)

    def tensor(self, draft: Draft, view: View) -> Tensor:
        return placement.place(draft, narrowed(draft, view, True).moved(self.image), True)

    def view(self, draft: Draft, tensor: Tensor, shape: Sequence[int]) -> View:
        """Undo `image`."""
        order = self._order(len(shape))
        by_axis = draft.whole(tensor).reshaped([shape[axis] for axis in order])
        return by_axis.transposed(np.argsort(order).tolist())

    def _order(self, rank: int) -> list[int]:
        return [*self.rows, *self.columns, *self.groups, rank - 1]


def in_memory_order(draft: Draft, view: View) -> list[int]:
    """The view's axes, with those that take the longest steps through its tensor first."""
    places = np.where(view.index == PADDING, np.nan, draft.positions(view))

    def step(axis: int) -> float:
        first, last = places.take(0, axis), places.take(-1, axis)
        return float(np.nan_to_num(np.abs(last - first)).max()) / view.shape[axis]

    return sorted(range(view.ndim), key=lambda axis: -step(axis))
