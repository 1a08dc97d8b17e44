"""The scheduler's form of a network: operations, each a sum of convolutions.

That is the one thing the hardware does. An Add is a 1 x 1 depthwise convolution of each input, a
pool is a depthwise convolution with equal weights, and a Concat copies each input into its own
channels.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.layout import Layout
from dn_models.geometry import SLOT_BITS, ceil_div
from dn_models.network import Integers, Requant
from dn_models.window import Shape, Window

Mode = Literal["fast", "energy", "paper"]

MAX_POOL_ROWS = 8
"""Two strips of so many results fit the fewest slots that the hardware may have."""


class Footprint(NamedTuple):
    """All that a loop nest depends on in an operand. Operands that agree in it are mapped alike."""

    window: Window
    filters: int
    depth: int
    groups: int
    first_channel: int
    uniform: bool
    """Depthwise, with the same kernel for every channel."""
    flat: bool
    """Uniform, and with the same weight for every tap."""
    computed: bool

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

    @cached_property
    def footprint(self) -> Footprint:
        filters, _, _, depth = self.weights.shape
        flat = self.uniform and bool((self.weights[0] == self.weights[0, 0, 0]).all())
        return Footprint(
            *(self.window, filters, depth, self.groups, self.first_channel),
            *(self.uniform, flat, self.weights_from is not None),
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

    @cached_property
    def sum_bits(self) -> int:
        """Enough for the bias plus any of a filter's products, whatever the input, with a sign."""
        if self.bias_from is not None or any(it.weights_from is not None for it in self.operands):
            return SLOT_BITS[0]
        most, least = (np.array(self.bias, np.int64) for _ in range(2))
        for operand in self.operands:
            weights = operand.weights.reshape(len(operand.weights), -1)
            positive = np.maximum(weights, 0).sum(axis=1, dtype=np.int64)
            most += positive * 255 * 16**operand.shift
            least += (weights.sum(axis=1, dtype=np.int64) - positive) * 255 * 16**operand.shift
        return max(int(most.max()), ~int(least.min())).bit_length() + 1

    def windows_in(self, area: Area) -> Area:
        """The windows whose results fall in a rectangle of the output."""
        return Area(
            indices_within(self.area.rows, area.rows),
            indices_within(self.area.columns, area.columns),
        )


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

    @cached_property
    def sources(self) -> tuple[int, ...]:
        """The tensors that it convolves."""
        return tuple(sorted({operand.source for part in self.parts for operand in part.operands}))

    @cached_property
    def coefficient_sources(self) -> tuple[int, ...]:
        """The tensors that it loads as weights or biases."""
        found = {operand.weights_from for part in self.parts for operand in part.operands}
        found |= {part.bias_from for part in self.parts}
        return tuple(sorted(tensor for tensor in found if tensor is not None))

    @property
    def wide(self) -> bool:
        return self.parts[0].requant is None

    @cached_property
    def by_channel(self) -> bool:
        """Whether each channel of the output needs only the same channel of each source."""
        return all(
            part.first_channel == operand.first_channel == 0
            and len(part.bias) == self.shape[2]
            and operand.footprint.depthwise
            for part in self.parts
            for operand in part.operands
        )

    def __str__(self) -> str:
        sources = ", ".join(f"t{tensor}" for tensor in self.sources + self.coefficient_sources)
        operands = sum(len(part.operands) for part in self.parts)
        return (
            f"t{self.output} {'x'.join(map(str, self.shape))} = {self.name!r} of {sources}:"
            f" parts {len(self.parts)}, operands {operands}"
        )


@dataclass(frozen=True, eq=False)
class OperationGraph:
    """Operations in the order in which they run. Tensors keep the network's numbers, and any that
    only the scheduler needs follow on."""

    input_shape: Shape
    operations: tuple[Operation, ...]
    outputs: tuple[int, ...]
    fused: dict[int, Operation] = field(default_factory=dict)
    """By a tensor that only a MaxPool or a DepthToSpace reads: one operation to do both layers."""
    fixed_layouts: dict[int, Layout] = field(default_factory=dict)

    def __str__(self) -> str:
        return "\n".join(map(str, self.operations))
