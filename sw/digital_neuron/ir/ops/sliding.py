"""What the layers that slide a window over their first input share."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Reals
from dn_models.window import Window


@dataclass(frozen=True, eq=False)
class Sliding(Layer):
    """A pool's `ceil_mode` is in its window's pads."""

    window: Window

    def output_shape(self) -> tuple[int, ...]:
        height, width, channels = self.inputs[0].shape
        return (*self.window.output_size(height, width), channels)

    @property
    def padded_shape(self) -> tuple[int, ...]:
        (height, width, channels), (top, left, bottom, right) = (
            self.inputs[0].shape,
            self.window.pads,
        )
        return top + height + bottom, left + width + right, channels

    @property
    def taps(self) -> int:
        return self.output.size * prod(self.window.kernel)

    def patches(self, x: Reals, fill: float = 0.0) -> Reals:
        """A read-only view of every window: (samples, y, x, kernel y, kernel x, channels)."""
        top, left, bottom, right = self.window.pads
        if any(self.window.pads):
            x = np.pad(x, ((0, 0), (top, bottom), (left, right), (0, 0)), constant_values=fill)
        return self._patches_of_padded(x)

    def pool(self, x: Reals, combine: np.ufunc, fill: float) -> Reals:
        """Each window's taps, combined."""
        patches = self.patches(x, fill)
        if prod(patches.shape[1:3]) < prod(self.window.kernel):
            return combine.reduce(patches, axis=(3, 4))
        y = np.full((*patches.shape[:3], x.shape[3]), fill, np.float32)
        for row, column in np.ndindex(*self.window.kernel):
            combine(y, patches[:, :, :, row, column], out=y)
        return y

    def scatter(self, taps: Array) -> Reals:
        """Add each window's taps onto the pixels that they were read from."""
        padded = np.zeros((len(taps), *self.padded_shape), np.float32)
        view = self._patches_of_padded(padded)
        places = as_strided(padded, view.shape, view.strides)
        taps = np.broadcast_to(taps, view.shape)
        # Neither one tap of every window nor all taps of one window overlap. Loop over the fewer.
        if prod(view.shape[1:3]) < prod(self.window.kernel):
            places, taps = (array.transpose(0, 3, 4, 1, 2, 5) for array in (places, taps))
        for row, column in np.ndindex(places.shape[3:5]):
            places[:, :, :, row, column] += taps[:, :, :, row, column]
        (height, width, _), (top, left, _, _) = self.inputs[0].shape, self.window.pads
        return padded[:, top : top + height, left : left + width]

    def _patches_of_padded(self, x: Reals) -> Reals:
        window = self.window
        view = sliding_window_view(x, (window.extent(0), window.extent(1)), axis=(1, 2))
        (stride_y, stride_x), (step_y, step_x) = window.stride, window.dilation
        return view[:, ::stride_y, ::stride_x, :, ::step_y, ::step_x].transpose(0, 1, 2, 4, 5, 3)

    def details(self) -> list[str]:
        usual = vars(Window())
        own = [f"{key} {value}" for key, value in vars(self.window).items() if value != usual[key]]
        return own + super().details()
