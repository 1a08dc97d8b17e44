"""An integer network: what the accelerator must compute, with no word on how.

Tensors are unsigned bytes in (height, width, channels) order. Tensor 0 is the input, tensor
i + 1 is the output of layer i, and any of those may be an output of the network. A layer that
accumulates does so in 32 signed bits and then requantises to bytes. An output that no layer reads
may have no `requant`, and then gives its accumulators as they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dn_models.window import Shape, Window

Integers = NDArray[np.integer]

MANTISSAS = (4, 5, 6, 7)
"""4, 4 + 1, 4 + 2 and 8 - 1: each is at most two shifts."""
MAX_SHIFT = 31
MAX_FACTOR = 2**15 - 1
"""Largest magnitude of a weight or a gain. A PSI value takes one pass through the array. Any
other factor is a sum of PSI values times 1, 16, 256 and 4096, and takes a pass for each."""


@dataclass(frozen=True, eq=False)
class Requant:
    """y = table[clip(floor(acc * mantissa / 2**shift), low, high)], each channel by its own.

    Rounding and the output's zero point are folded into the layer's bias. `table` is 256 bytes
    that all channels share or, with `table_of`, (tables, 256): channel c reads row `table_of[c]`.
    """

    mantissa: Integers
    shift: Integers
    low: int = 0
    high: int = 255
    table: NDArray[np.uint8] | None = None
    table_of: Integers | None = None


@dataclass(frozen=True, eq=False)
class Conv:
    """acc = bias + weights * inputs[0], plus `residual_gain[c] * inputs[1]` if there is one.

    `weights` is (filters, kernel height, kernel width, channels / groups). Padding reads
    `pad_value`. A dense layer is a convolution whose kernel is the whole input.
    """

    name: str
    inputs: tuple[int, ...]
    weights: Integers
    bias: Integers
    requant: Requant | None
    window: Window
    groups: int = 1
    pad_value: int = 0
    residual_gain: Integers | None = None


@dataclass(frozen=True, eq=False)
class Add:
    """acc[c] = bias[c] + sum of gains[i, c] * inputs[i][c]. With one input it rescales."""

    name: str
    inputs: tuple[int, ...]
    gains: Integers
    bias: Integers
    requant: Requant | None


@dataclass(frozen=True, eq=False)
class AveragePool:
    """acc[y, x, c] = bias[c] + gain[y, x] * sum of (tap - zero_point) over the taps in the image.

    `gain` varies only where an edge changes the divisor.
    """

    name: str
    inputs: tuple[int, ...]
    gain: Integers
    bias: Integers
    requant: Requant | None
    window: Window
    zero_point: int = 0


@dataclass(frozen=True, eq=False)
class MaxPool:
    """The largest byte in each window. Padding reads 0."""

    name: str
    inputs: tuple[int, ...]
    window: Window


@dataclass(frozen=True, eq=False)
class Concat:
    """The inputs' channels side by side, bytes unchanged."""

    name: str
    inputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Resample:
    """acc[o] = bias[c] + sum over k of gains[o, k] * inputs[0][taps[o, k]], along one axis.

    `axis` is 0 for rows and 1 for columns. `taps` are positions inside the input.
    """

    name: str
    inputs: tuple[int, ...]
    axis: int
    taps: Integers
    gains: Integers
    bias: Integers
    requant: Requant | None


@dataclass(frozen=True, eq=False)
class DepthToSpace:
    """out[y * rows + i, x * columns + j, c] = in[y, x, (i * columns + j) * C + c], bytes unchanged.

    `block` is (rows, columns), and C is the number of the output's channels.
    """

    name: str
    inputs: tuple[int, ...]
    block: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Gate:
    """acc[y, x, c] = bias[c] + levels[inputs[1][c]] * (inputs[0][y, x, c] - zero_point).

    The second input is 1 x 1 x channels. `levels` gives the factor for each of its 256 bytes.
    """

    name: str
    inputs: tuple[int, ...]
    levels: Integers
    bias: Integers
    requant: Requant | None
    zero_point: int = 0


Accumulating = Conv | Add | AveragePool | Resample | Gate
"""The layers that have a `bias` and a `requant`. The others only move bytes."""
Layer = Accumulating | MaxPool | Concat | DepthToSpace


def is_wide(layer: Layer) -> bool:
    """Whether the layer gives 32-bit accumulators in place of bytes."""
    return isinstance(layer, Accumulating) and layer.requant is None


def output_shape(layer: Layer, inputs: list[Shape]) -> Shape:
    """The shape that `layer` makes of inputs of these shapes."""
    height, width, channels = inputs[0]
    if isinstance(layer, Concat):
        return height, width, sum(shape[2] for shape in inputs)
    if isinstance(layer, Add | Gate):
        return inputs[0]
    if isinstance(layer, Resample):
        size = len(layer.taps)
        return (size, width, channels) if layer.axis == 0 else (height, size, channels)
    if isinstance(layer, DepthToSpace):
        rows, columns = layer.block
        return height * rows, width * columns, channels // (rows * columns)
    if isinstance(layer, Conv):
        channels = len(layer.weights)
    return (*layer.window.output_size(height, width), channels)


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in the order in which they run, for hardware with 8-bit or 5-bit weights.

    `outputs` are the tensors that the host reads. Left empty, it becomes the last tensor alone.
    """

    weight_bits: int
    input_shape: Shape
    layers: tuple[Layer, ...]
    outputs: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not self.outputs:
            object.__setattr__(self, "outputs", (len(self.layers),))

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """The shape of every tensor."""
        shapes = [self.input_shape]
        for layer in self.layers:
            shapes.append(output_shape(layer, [shapes[i] for i in layer.inputs]))
        return tuple(shapes)

    @cached_property
    def layer_macs(self) -> tuple[int, ...]:
        """Multiply-accumulates of each layer. Only convolutions count."""
        return tuple(
            height * width * layer.weights.size if isinstance(layer, Conv) else 0
            for layer, (height, width, _) in zip(self.layers, self.shapes[1:], strict=True)
        )

    @property
    def macs(self) -> int:
        """Multiply-accumulates of one inference."""
        return sum(self.layer_macs)
