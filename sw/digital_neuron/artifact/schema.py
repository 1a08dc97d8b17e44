"""The description in a .dnn file of the current version. docs/reference/dnn-format.md explains it.

These records are the format, and change only as that page allows: by a new kind, or by a key that
has a default. The compiler's own classes may change as they like.
"""

import sys
from typing import Annotated, Literal

from msgspec import Meta, Struct

VERSION = 3
MAX_RANK = 16

Count = Annotated[int, Meta(ge=0, lt=2**31)]
Length = Annotated[int, Meta(ge=1, lt=2**31)]
Byte = Annotated[int, Meta(ge=0, le=255)]
Code = Annotated[int, Meta(ge=0, le=65535)]
Bits = Literal[8, 16]
Real = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Pair = tuple[Length, Length]
Shape = Annotated[tuple[Length, ...], Meta(max_length=MAX_RANK)]


class Record(Struct, forbid_unknown_fields=True):
    """Ignoring a key could change a result."""


class Stored(Record):
    """An array, whose elements start at `offset` in the arrays' part."""

    dtype: str
    shape: Annotated[tuple[Length, ...], Meta(min_length=1, max_length=4)]
    offset: Count


class Integers(Stored):
    dtype: Literal["uint8", "int8", "uint16", "int16", "int32"]


class Doubles(Stored):
    dtype: Literal["float64"]


class Bytes(Stored):
    dtype: Literal["uint8"]


class Blob(Bytes):
    """Bytes that are no array of numbers."""


class Order(Record):
    """The numbers from 0, in the shape `shape` and transposed by `axes`; or else `indices`."""

    shape: Shape = ()
    axes: tuple[Count, ...] = ()
    indices: Integers | None = None


class Window(Record):
    kernel: Pair = (1, 1)
    stride: Pair = (1, 1)
    dilation: Pair = (1, 1)
    pads: tuple[Count, Count, Count, Count] = (0, 0, 0, 0)


class Requant(Record):
    mantissa: Integers
    shift: Integers
    low: Byte = 0
    high: Byte = 255
    table: Integers | None = None
    table_of: Integers | None = None
    bits: Bits = 8


class Node(Record, tag_field="kind"):
    """A layer, or one of the host's operations. `inputs` are numbers of tensors."""

    name: str
    inputs: Annotated[tuple[Count, ...], Meta(min_length=1)]


class Conv(Node, tag="conv"):
    weights: Integers
    bias: Integers
    requant: Requant | None
    window: Window
    groups: Length = 1
    pad_value: Code = 0
    residual_gain: Integers | None = None


class Add(Node, tag="add"):
    gains: Integers
    bias: Integers
    requant: Requant | None


class AveragePool(Node, tag="average_pool"):
    gain: Integers
    bias: Integers
    requant: Requant | None
    window: Window
    zero_point: Byte = 0


class MaxPool(Node, tag="max_pool"):
    window: Window


class Concat(Node, tag="concat"):
    axis: Literal[0, 1, 2] = 2


class Slice(Node, tag="slice"):
    start: tuple[Count, Count, Count]
    shape: tuple[Length, Length, Length]


class Input(Node, tag="input"):
    inputs: tuple[()]  # type: ignore[assignment]
    shape: tuple[Length, Length, Length]
    bits: Bits = 8


class State(Node, tag="state"):
    inputs: tuple[()]  # type: ignore[assignment]
    initial: Integers
    following: Count
    bits: Bits = 8


class Product(Node, tag="product"):
    gains: Integers
    bias: Integers
    requant: Requant | None


class Resample(Node, tag="resample"):
    axis: Literal[0, 1]
    taps: Integers
    gains: Integers
    bias: Integers
    requant: Requant | None


class DepthToSpace(Node, tag="depth_to_space"):
    block: Pair


class Gate(Node, tag="gate"):
    levels: Integers
    bias: Integers
    requant: Requant | None
    zero_point: Byte = 0


class MatMul(Node, tag="matmul"):
    levels: Integers
    bias: Integers
    requant: Requant | None
    groups: Length = 1
    transposed: bool = False
    zero_point: Byte = 0


class ChannelMax(Node, tag="channel_max"):
    groups: Length = 1


class Gather(Node, tag="gather"):
    starts: Integers
    length: Length


class Transpose(Node, tag="transpose"):
    pass


class Constant(Node, tag="constant"):
    inputs: tuple[()]  # type: ignore[assignment]
    values: Integers


class Network(Record):
    weight_bits: Literal[8, 5]
    input_shape: tuple[Length, Length, Length]
    layers: tuple[
        Conv
        | Add
        | AveragePool
        | MaxPool
        | Concat
        | Resample
        | DepthToSpace
        | Gate
        | Product
        | Slice
        | MatMul
        | ChannelMax
        | Gather
        | Transpose
        | Constant
        | Input
        | State,
        ...,
    ]
    outputs: tuple[Count, ...] = ()
    input_bits: Bits = 8


class Encoding(Record):
    scale: Doubles
    offset: Doubles
    zero: Code = 0
    bits: Bits = 8


class Tensor(Record):
    """A head takes its shape from the network, and so may leave it out."""

    name: str
    shape: Shape | None = None
    encoding: Encoding | None = None


class Rearrange(Node, tag="rearrange"):
    shape: Shape
    order: Order
    to_sample: bool = False


class Curve(Node, tag="curve"):
    knots: Doubles


class Quantise(Node, tag="quantise"):
    encoding: Encoding


class Dequantise(Node, tag="dequantise"):
    pass


class Softmax(Node, tag="softmax"):
    axes: tuple[Count, ...]
    logarithm: bool = False


class Tail(Node, tag="tail"):
    model: Blob


class Graph(Record):
    """Tensors are numbered as they appear: the inputs, and then each operation's outputs.

    With no `outputs`, those of the last operation are meant.
    """

    inputs: tuple[Tensor, ...]
    operations: tuple[Rearrange | Curve | Quantise | Dequantise | Softmax | Tail, ...]
    outputs: tuple[Count, ...] = ()


class Host(Record):
    before: Graph
    after: Graph


class Preprocessing(Record):
    scale: Real = 1.0
    mean: tuple[Real, ...] = (0.0,)
    std: tuple[Real, ...] = (1.0,)
    axis: Count = 0
    resize: Literal["crop", "stretch", "letterbox"] | None = None
    bgr: bool = False


class Quality(Record):
    error: Real
    layer_errors: tuple[Real, ...]
    two_pass_layers: tuple[Count, ...] = ()
    classifies: bool | None = None
    summary: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class CalibrationRecord(Record):
    low: Real
    high: Real
    means: tuple[Real, Real]
    least_spread: Real
    most_spread: Real
    doubts: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    smoothness: Real | None = None
    range_bits: Length | None = None
    aliases: tuple[str, ...] = ()


class InputRecord(Record):
    preprocessing: Preprocessing
    calibration: CalibrationRecord | None = None


class Description(Record):
    network: Network
    host: Host
    preprocessing: Preprocessing
    quality: Quality
    classes: tuple[str, ...] = ()
    calibration: CalibrationRecord | None = None
    further_inputs: tuple[InputRecord, ...] = ()
