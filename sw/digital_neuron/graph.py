"""The float graph: what is left of an ONNX model once everything foldable is folded.

Tensors are real values in (samples, height, width, channels) order. Tensor 0 is the input,
tensor i + 1 is the output of node i, and the last node's output is the graph's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dn_models.window import Shape, Window

Reals = NDArray[np.float32]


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
    """bias[c] + sum of gains[i, c] * inputs[i][c]. With one input it is an affine map."""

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


Node = Conv | Add | AveragePool | MaxPool | Concat | Clip | Pointwise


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
class Graph:
    """Nodes in the order in which they run. `shapes` has an entry for every tensor."""

    input: Port
    output: Port
    nodes: tuple[Node, ...]
    shapes: tuple[Shape, ...]
    softmax: Softmax | None = None
