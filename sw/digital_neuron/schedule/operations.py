"""The scheduler's form of a network: operations, each a sum of convolutions.

That is the one thing the hardware does. An Add is a 1 x 1 depthwise convolution of each input, a
pool is a depthwise convolution with equal weights, and a Concat copies each input into its own
channels. In a Product, the weights are a second tensor's bytes.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.layout import Layout
from dn_models.geometry import SLOT_BITS, ceil_div
from dn_models.network import Integers, Requant
from dn_models.window import Shape, Window

Mode = Literal["fast", "energy", "paper"]
StatePlace = Literal["chip", "memory"]

MAX_POOL_ROWS = 8
"""Two strips of so many results fit the fewest slots that the hardware may have."""


def fingerprint(array: Integers) -> Hashable:
    """The same for arrays that are equal."""
    return array.shape, array.dtype, sha256(np.ascontiguousarray(array).data).digest()


class BytePass(NamedTuple):
    """The lanes take bytes, so 16 bits go through them a half at a time."""

    halves: tuple[int, ...]
    """Of each factor: 0 for its low bytes and 1 for its high ones."""
    shift: int


_BYTE_PASSES = {
    (1,): (BytePass((0,), 0),),
    (2,): (BytePass((0,), 0), BytePass((1,), 2)),
    (1, 1): (BytePass((0, 0), 0),),
    (1, 2): (BytePass((0, 0), 0), BytePass((0, 1), 2)),
    (2, 1): (BytePass((0, 0), 0), BytePass((1, 0), 2)),
    (2, 2): (BytePass((0, 1), 0), BytePass((1, 0), 0), BytePass((1, 1), 2)),
}
"""By the halves that each factor has."""


class Footprint(NamedTuple):
    """All that a loop nest depends on in an operand. Operands that agree in it are mapped alike."""

    window: Window
    """Without its pads."""
    filters: int
    depth: int
    groups: int
    first_channel: int
    uniform: bool
    """Depthwise, with the same kernel for every channel."""
    flat: bool
    """Uniform, and with the same weight for every tap."""
    zero_outside: bool
    """Its first window starts at the image's corner, and anything beyond the image reads as 0."""
    computed: bool
    period: int
    product: bool
    byte_passes: int

    @property
    def depthwise(self) -> bool:
        return self.groups == self.filters and self.depth == 1

    def channels(self, filters: range) -> range:
        """The input channels that these filters read."""
        per_group = self.filters // self.groups
        first, last = filters.start // per_group, (filters.stop - 1) // per_group
        return range(
            self.first_channel + first * self.depth, self.first_channel + (last + 1) * self.depth
        )


@dataclass(frozen=True, eq=False)
class Operand:
    """A convolution of tensor `source` with PSI weights, times 16 ** shift.

    The first window starts `window.pads` before the image. A pad may be negative, to start inside
    it, and a stride may be 0.
    """

    source: int
    weights: NDArray[np.int8]
    shift: int
    window: Window
    groups: int = 1
    pad: int = 0
    first_channel: int = 0
    uniform: bool = False
    view: Layout | None = None
    """Another layout in which to read the source's bytes."""
    weights_from: int | None = None
    """A tensor that holds its rows of weights, made earlier in the run. `weights` is a shape."""
    first_row: int = 0
    """Of those rows, that of its first pass."""
    period: int = 0
    """If those rows serve several windows: the elements after which they repeat."""
    halves: int = 1
    """2 if the source has 16 bits."""
    times: "Operand | None" = None
    """What it is multiplied by, element by element, in place of weights. Both are 1 x 1."""

    @property
    def factors(self) -> tuple["Operand", ...]:
        return (self, self.times) if self.times else (self,)

    @property
    def byte_passes(self) -> tuple[BytePass, ...]:
        return _BYTE_PASSES[tuple(factor.halves for factor in self.factors)]

    @cached_property
    def fingerprint(self) -> Hashable:
        return fingerprint(self.weights)

    @cached_property
    def footprint(self) -> Footprint:
        filters, _, _, depth = self.weights.shape
        flat = self.uniform and bool((self.weights[0] == self.weights[0, 0, 0]).all())
        return Footprint(
            *(replace(self.window, pads=(0, 0, 0, 0)), filters, depth, self.groups),
            *(self.first_channel, self.uniform, flat, not (self.pad or any(self.window.pads))),
            *(self.weights_from is not None, self.period),
            *(self.times is not None, len(self.byte_passes)),
        )


@dataclass(frozen=True)
class Area:
    """Some rows and columns of pixels."""

    rows: range
    columns: range

    @classmethod
    def of(cls, shape: Shape) -> "Area":
        return cls(range(shape[0]), range(shape[1]))

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)


def overlap(a: range, b: range) -> range:
    """What two ranges of step 1 have in common."""
    return range(max(a.start, b.start), min(a.stop, b.stop))


def indices_within(values: range, bounds: range) -> range:
    """The indices of those of `values` that lie between the ends of `bounds`."""
    ends = (ceil_div(end - values.start, values.step) for end in (bounds.start, bounds.stop))
    return overlap(range(*ends), range(len(values)))


@dataclass(frozen=True, eq=False)
class Part:
    """Some channels of an output, over an area: bias plus operands, requantised.

    The area may skip rows or columns. Its pixel (m, n) is made from each operand's window (m, n).
    """

    first_channel: int
    operands: tuple[Operand, ...]
    bias: Integers
    requant: Requant | None
    area: Area
    takes_max: bool = False
    bias_from: int | None = None
    """A tensor of 32-bit sums, made earlier in the run, that stands in for `bias`."""
    first_bias_row: int = 0
    layer: int | None = None
    """The one that it works for, if that is not its operation's."""

    @property
    def bits(self) -> int:
        """Of each result."""
        return self.requant.bits if self.requant else 32

    @property
    def halves(self) -> int:
        return 2 if self.bits == 16 else 1

    @property
    def factors(self) -> list[Operand]:
        return [factor for operand in self.operands for factor in operand.factors]

    def some_channels(self, own: slice) -> "Part":
        """Those of a part whose operands are each depthwise or in one group."""
        operands = tuple(_some_filters(operand, own) for operand in self.operands)
        requant = self.requant and self.requant.of_channels(own)
        first, bias = self.first_channel + own.start, self.bias[own]
        return replace(self, first_channel=first, operands=operands, bias=bias, requant=requant)

    @cached_property
    def sum_bits(self) -> int:
        """Enough for the bias plus any of a filter's products, whatever the input, with a sign."""
        if self.bias_from is not None or any(it.weights_from is not None for it in self.operands):
            return SLOT_BITS[0]
        most, least = (np.array(self.bias, np.int64) for _ in range(2))
        for operand in self.operands:
            weights = operand.weights.reshape(len(operand.weights), -1)
            positive = np.maximum(weights, 0).sum(axis=1, dtype=np.int64)
            top = sum(255 ** len(halves) * 16**shift for halves, shift in operand.byte_passes)
            most += positive * top * 16**operand.shift
            least += (weights.sum(axis=1, dtype=np.int64) - positive) * top * 16**operand.shift
        return max(int(most.max()), ~int(least.min())).bit_length() + 1

    def windows_in(self, area: Area) -> Area:
        """The windows whose results fall in a rectangle of the output."""
        return Area(
            indices_within(self.area.rows, area.rows),
            indices_within(self.area.columns, area.columns),
        )


def _some_filters(operand: Operand, own: slice) -> Operand:
    weights, times = operand.weights[own], operand.times and _some_filters(operand.times, own)
    if operand.groups == 1:
        return replace(operand, weights=weights, times=times)
    first = operand.first_channel + own.start
    return replace(operand, weights=weights, groups=len(weights), first_channel=first, times=times)


@dataclass(frozen=True, eq=False)
class Operation:
    """The work that makes one tensor, on behalf of one layer."""

    layer: int
    name: str
    output: int
    shape: Shape
    parts: tuple[Part, ...]
    pool: tuple[int, int] = (1, 1)
    """The window of a max pool that is fused into it."""
    paper: bool = False
    """Whether it must use one of the paper's cases."""
    spread: int = 1
    """A window's filters make so many neighbouring pixels, each as `whole_pixels` lays it out."""

    def writes(self, line: int) -> float:
        """About how many steps write a result, on hardware with a line of so many bytes."""
        return prod(self.shape) / line

    def layer_of(self, part: Part) -> int:
        return self.layer if part.layer is None else part.layer

    @cached_property
    def sources(self) -> tuple[int, ...]:
        """The tensors that it convolves."""
        return tuple(sorted({factor.source for part in self.parts for factor in part.factors}))

    @cached_property
    def coefficient_sources(self) -> tuple[int, ...]:
        """The tensors that it loads as weights or biases."""
        found = {operand.weights_from for part in self.parts for operand in part.operands}
        found |= {part.bias_from for part in self.parts}
        return tuple(sorted(tensor for tensor in found if tensor is not None))

    @property
    def bits(self) -> int:
        return self.parts[0].bits

    @cached_property
    def multiplied(self) -> tuple[int, ...]:
        """The sources that are factors of a product."""
        products = (it for part in self.parts for it in part.operands if it.times)
        return tuple(factor.source for operand in products for factor in operand.factors)

    @cached_property
    def weights(self) -> Hashable:
        """The same for operations that have equal weights, as the steps of a cell do."""
        return tuple(operand.fingerprint for part in self.parts for operand in part.operands)

    @cached_property
    def kernels(self) -> Hashable:
        """The same, but whatever their gains by channel, if they have other weights."""
        operands = (operand for part in self.parts for operand in part.operands)
        return tuple(it.fingerprint for it in operands if it.weights[0].size > 1) or self.weights

    @cached_property
    def form(self) -> Hashable:
        """The same for operations that are mapped alike, if their tensors have the same layouts."""
        places = {source: place for place, source in enumerate(self.sources)}
        parts = (
            (
                (part.first_channel, part.area, part.takes_max, part.bias_from is None, part.bits),
                *(
                    (places[it.source], it.footprint, it.view, any(it.window.pads))
                    for it in part.factors
                ),
            )
            for part in self.parts
        )
        return self.pool, self.paper, self.spread, *parts

    @cached_property
    def by_channel(self) -> bool:
        """Whether each channel of the output needs only the same channel of each source."""
        return all(
            part.first_channel == operand.first_channel == 0
            and len(part.bias) == self.shape[2]
            and operand.footprint.depthwise
            for part in self.parts
            for operand in part.factors
        )

    def __str__(self) -> str:
        sources = ", ".join(f"t{tensor}" for tensor in self.sources + self.coefficient_sources)
        operands = sum(len(part.operands) for part in self.parts)
        return (
            f"t{self.output} {'x'.join(map(str, self.shape))} = {self.name!r} of {sources}:"
            f" parts {len(self.parts)}, operands {operands}"
        )


@dataclass(frozen=True, eq=False)
class StateBlock:
    """All the state, at the top of the feature map or at the start of the scratch buffer."""

    offsets: dict[int, int] = field(default_factory=dict)
    """Of each state, and of the tensor that takes its place during a run."""
    initial: bytes = b""
    in_memory: bool = False

    @property
    def chip_bytes(self) -> int:
        return 0 if self.in_memory else len(self.initial)

    @property
    def memory_bytes(self) -> int:
        return len(self.initial) - self.chip_bytes


@dataclass(frozen=True, eq=False)
class OperationGraph:
    """Operations in the order in which they run. Tensors keep the network's numbers, and any that
    only the scheduler needs follow on."""

    inputs: dict[int, tuple[Shape, int]]
    """Each one's shape and bits."""
    operations: tuple[Operation, ...]
    outputs: tuple[int, ...]
    fused: dict[int, Operation] = field(default_factory=dict)
    """By a tensor that only a MaxPool or a DepthToSpace reads: one operation to do both layers."""
    fixed_layouts: dict[int, Layout] = field(default_factory=dict)
    state: StateBlock = field(default_factory=StateBlock)
    constants: dict[int, bytes] = field(default_factory=dict)
    """Tensors that are part of the image."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.operations))
