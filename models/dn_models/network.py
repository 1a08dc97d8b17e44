"""An integer network: what the accelerator must compute, with no word on how.

Tensors are unsigned, of 8 or 16 bits, in (height, width, channels) order. Tensor 0 is the first
input, and tensor i + 1 is the output of layer i. A layer that accumulates does so in 32 signed bits
and then requantises. An output of the network is bytes or, if no layer reads it and it has no
`requant`, the accumulators as they are.

Only Conv, Add, Product, Concat, Slice and Gather read or make 16 bits. A MatMul may make them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from dn_models.window import Shape, Window

Integers = NDArray[np.integer]

DTYPES = {8: np.uint8, 16: np.uint16, 32: np.int32}
"""The type of a tensor, by its bits."""
MANTISSAS = (4, 5, 6, 7)
"""4, 4 + 1, 4 + 2 and 8 - 1: each is at most two shifts."""
MAX_SHIFT = 31
MAX_FACTOR = 2**15 - 1
"""Largest magnitude of a weight or a gain. A PSI value takes one pass through the array. Any
other factor is a sum of PSI values times 1, 16, 256 and 4096, and takes a pass for each."""


@dataclass(frozen=True, eq=False)
class Requant:
    """y = table[clip(floor(acc * mantissa / 2**shift), low, high)], each channel by its own.

    Rounding and the output's zero point are folded into the layer's bias. `table` is 256 entries
    that all channels share or, with `table_of`, (tables, 256): channel c reads row `table_of[c]`.

    The result has `bits`. If that is 16 and there is no table, it is clipped to 0 and 65,535 alone.
    """

    mantissa: Integers
    shift: Integers
    low: int = 0
    high: int = 255
    table: Integers | None = None
    table_of: Integers | None = None
    bits: int = 8

    def of_channels(self, chosen: slice | Integers) -> "Requant":
        table_of = None if self.table_of is None else self.table_of[chosen]
        return replace(
            self, mantissa=self.mantissa[chosen], shift=self.shift[chosen], table_of=table_of
        )


@dataclass(frozen=True, eq=False)
class Input:
    """A further input of the network, which the host gives after those before it."""

    name: str
    inputs: tuple[int, ...]
    shape: Shape
    bits: int = 8


@dataclass(frozen=True, eq=False)
class State:
    """What tensor `following` held for the sample before, or `initial` at the start of a stream."""

    name: str
    inputs: tuple[int, ...]
    initial: Integers
    following: int
    bits: int = 8


@dataclass(frozen=True, eq=False)
class Constant:
    """The same bytes for every sample."""

    name: str
    inputs: tuple[int, ...]
    values: Integers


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
    """The inputs one after another along an axis, by default the channels, values unchanged."""

    name: str
    inputs: tuple[int, ...]
    axis: int = 2


@dataclass(frozen=True, eq=False)
class Slice:
    """The box of this `shape` whose first row, column and channel are `start`, values unchanged."""

    name: str
    inputs: tuple[int, ...]
    start: Shape
    shape: Shape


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


@dataclass(frozen=True, eq=False)
class Product:
    """acc = bias[c] + a * b + gains[0, c] * a + gains[1, c] * b, for inputs a and b of one shape.

    The gains take off the zero points. If both inputs have 16 bits, a * b would not fit. It is then
    taken without the product of the two low bytes, which leaves a multiple of 256, and over 256.
    """

    name: str
    inputs: tuple[int, ...]
    gains: Integers
    bias: Integers
    requant: Requant | None


@dataclass(frozen=True, eq=False)
class MatMul:
    """A product of two computed matrices, for each row of the inputs and each group of channels.

    With a = inputs[0] - zero_point and b = levels[inputs[1]], and channels counted within a group:

        acc[y, m, n] = bias + sum over k of a[y, m, k] * b[y, k, n]

    If it is `transposed`, that is b[y, n, k]. Each of the 256 `levels` is from -128 to 127.
    """

    name: str
    inputs: tuple[int, ...]
    levels: Integers
    bias: Integers
    requant: Requant | None
    groups: int = 1
    transposed: bool = False
    zero_point: int = 0


@dataclass(frozen=True, eq=False)
class ChannelMax:
    """The largest byte in each of so many equal groups of a pixel's channels."""

    name: str
    inputs: tuple[int, ...]
    groups: int = 1


@dataclass(frozen=True, eq=False)
class Gather:
    """Pixel (y, x) is runs of `length` values, unchanged. They begin at `starts[y, x]` in the
    flattened input, and none leaves its pixel.
    """

    name: str
    inputs: tuple[int, ...]
    starts: Integers
    length: int


@dataclass(frozen=True, eq=False)
class Transpose:
    """One row, with a pixel for each of the input's channels and a channel for each pixel."""

    name: str
    inputs: tuple[int, ...]


Accumulating = Conv | Add | AveragePool | Resample | Gate | Product | MatMul
"""The layers that have a `bias` and a `requant`."""
Source = Input | State
"""The layers that read nothing. They come before all others."""
Moving = MaxPool | ChannelMax | Concat | Slice | DepthToSpace | Gather | Transpose
"""The layers whose results are among their inputs' values."""
Layer = Accumulating | Source | Constant | Moving


def is_wide(layer: Layer) -> bool:
    """Whether the layer gives 32-bit accumulators in place of bytes."""
    return isinstance(layer, Accumulating) and layer.requant is None


def output_shape(layer: Layer, inputs: list[Shape]) -> Shape:
    """The shape that `layer` makes of inputs of these shapes."""
    if isinstance(layer, Input | Slice):
        return layer.shape
    if isinstance(layer, State | Constant):
        height, width, channels = (
            layer.initial if isinstance(layer, State) else layer.values
        ).shape
        return height, width, channels
    if isinstance(layer, Gather):
        height, width, runs = layer.starts.shape
        return height, width, runs * layer.length
    height, width, channels = inputs[0]
    if isinstance(layer, Concat):
        sides = [height, width, channels]
        sides[layer.axis] = sum(shape[layer.axis] for shape in inputs)
        return sides[0], sides[1], sides[2]
    if isinstance(layer, Add | Gate | Product):
        return inputs[0]
    if isinstance(layer, Resample):
        size = len(layer.taps)
        return (size, width, channels) if layer.axis == 0 else (height, size, channels)
    if isinstance(layer, DepthToSpace):
        rows, columns = layer.block
        return height * rows, width * columns, channels // (rows * columns)
    if isinstance(layer, MatMul):
        return height, width, layer.groups * inputs[1][1] if layer.transposed else inputs[1][2]
    if isinstance(layer, ChannelMax):
        return height, width, layer.groups
    if isinstance(layer, Transpose):
        return 1, channels, height * width
    if isinstance(layer, Conv):
        channels = len(layer.weights)
    return (*layer.window.output_size(height, width), channels)


def output_bits(layer: Layer, inputs: list[int]) -> int:
    """The bits of what `layer` makes of inputs that have these."""
    if isinstance(layer, Accumulating):
        return layer.requant.bits if layer.requant else 32
    if isinstance(layer, Constant):
        return 8
    return layer.bits if isinstance(layer, Source) else inputs[0]


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in the order in which they run, for hardware with 8-bit or 5-bit weights.

    `outputs` are the tensors that the host reads. Left empty, it becomes the last tensor alone.
    """

    weight_bits: int
    input_shape: Shape
    layers: tuple[Layer, ...]
    outputs: tuple[int, ...] = ()
    input_bits: int = 8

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
    def bits(self) -> tuple[int, ...]:
        """Those of every tensor: 8, 16, or 32 for a wide output."""
        bits = [self.input_bits]
        for layer in self.layers:
            bits.append(output_bits(layer, [bits[i] for i in layer.inputs]))
        return tuple(bits)

    @cached_property
    def inputs(self) -> tuple[int, ...]:
        """The tensors that the host gives."""
        return 0, *(i + 1 for i, layer in enumerate(self.layers) if isinstance(layer, Input))

    @cached_property
    def state(self) -> dict[int, State]:
        """The tensors that are kept from one sample to the next."""
        return {i + 1: layer for i, layer in enumerate(self.layers) if isinstance(layer, State)}

    @cached_property
    def layer_macs(self) -> tuple[int, ...]:
        """Multiply-accumulates of each layer. Only convolutions and MatMuls count."""

        def of_one_result(layer: Layer) -> int:
            if isinstance(layer, MatMul):
                return self.shapes[layer.inputs[0]][2] // layer.groups
            return layer.weights[0].size if isinstance(layer, Conv) else 0

        made = zip(self.layers, self.shapes[1:], strict=True)
        return tuple(prod(shape) * of_one_result(layer) for layer, shape in made)

    @property
    def macs(self) -> int:
        """Multiply-accumulates of one inference."""
        return sum(self.layer_macs)
