"""The float graph: what is left of an ONNX model once everything foldable is folded.

Tensors are real values in (samples, height, width, channels) order. Tensor 0 is the input,
tensor i + 1 is the output of node i, and the heads say which tensors the host reads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.tail import Tail
from digital_neuron.ir.tensor import Reals
from dn_models.window import Shape, Window


@dataclass(frozen=True, eq=False)
class Conv:
    """`weights` is (filters, kernel height, kernel width, channels / groups). Padding reads 0.

    Gemm and MatMul become a convolution whose kernel is the whole input.
    """

    name: str
    inputs: tuple[int, ...]
    weights: Reals
    bias: Reals
    window: Window
    groups: int = 1


@dataclass(frozen=True, eq=False)
class Add:
    """bias[c] + sum of gains[i, c] * inputs[i][c]. With one input it is an affine map.

    The host applies such a map to the input as it quantises. So if one is the input's only reader,
    its gains and bias may go by element: they then end in the input's whole shape.
    """

    name: str
    inputs: tuple[int, ...]
    gains: Reals
    bias: Reals


@dataclass(frozen=True, eq=False)
class AveragePool:
    """The sum of the taps in the image, over `divisor[y, x]`. `ceil_mode` is in the pads."""

    name: str
    inputs: tuple[int, ...]
    window: Window
    divisor: NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class MaxPool:
    """The largest tap in the image. `ceil_mode` is in the pads."""

    name: str
    inputs: tuple[int, ...]
    window: Window


@dataclass(frozen=True, eq=False)
class Concat:
    """The inputs' channels side by side."""

    name: str
    inputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Clip:
    """Either bound may be infinite: Relu is (0, inf)."""

    name: str
    inputs: tuple[int, ...]
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Any function of one value that is the same for every channel."""

    name: str
    inputs: tuple[int, ...]
    function: Callable[[Reals], Reals]


@dataclass(frozen=True, eq=False)
class Resample:
    """out[o] = sum over k of gains[o, k] * in[taps[o, k]], along rows (axis 0) or columns (1)."""

    name: str
    inputs: tuple[int, ...]
    axis: int
    taps: NDArray[np.integer]
    gains: Reals


@dataclass(frozen=True, eq=False)
class DepthToSpace:
    """out[y * rows + i, x * columns + j, c] = in[y, x, (i * columns + j) * C + c].

    `block` is (rows, columns), and C is the number of the output's channels.
    """

    name: str
    inputs: tuple[int, ...]
    block: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Gate:
    """The first input, each channel times that channel of the second, which is 1 x 1."""

    name: str
    inputs: tuple[int, ...]


Node = (
    Conv | Add | AveragePool | MaxPool | Concat | Clip | Pointwise | Resample | DepthToSpace | Gate
)


@dataclass(frozen=True, eq=False)
class Port:
    """Ties one sample of an ONNX input or output to a (height, width, channels) tensor.

    `shape` is the ONNX shape without its batch axis. Element i of the flattened tensor is
    element `order[i]` of the flattened ONNX sample.
    """

    shape: tuple[int, ...]
    order: NDArray[np.integer]


@dataclass(frozen=True)
class Softmax:
    """A last step for the host, over `axes` of one sample of the ONNX output."""

    kind: Literal["softmax", "log_softmax"]
    axes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Head:
    """One output of the accelerator: a tensor, and how the host reads it.

    `name` is that of the file's output or, if there is a tail, of the tail's input.
    """

    name: str
    tensor: int
    port: Port
    softmax: Softmax | None = None


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes in the order in which they run. `shapes` has an entry for every tensor.

    No two heads share a tensor. With no tail, the heads are the file's outputs.
    """

    input: Port
    heads: tuple[Head, ...]
    nodes: tuple[Node, ...]
    shapes: tuple[Shape, ...]
    tail: Tail | None = None
