"""How operations lie on the lanes, and the plan of which will run."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.loop_nests import LoopNest, Offset, Unrolling
from digital_neuron.schedule.operations import Operand, Operation, Part, StateBlock
from dn_models.isa import Feed, Pairs

Layouts = dict[int, Layout]


@dataclass(frozen=True, eq=False)
class Term:
    """An operand's loop nest, for every group of a block. Group g starts at `start + g * step`."""

    operand: Operand
    layout: Layout
    nest: LoopNest
    start: Offset
    step: Offset
    times_layout: Layout | None = None
    """That of a product's second factor."""

    @cached_property
    def times(self) -> "Term | None":
        """The same loops over that factor."""
        if not (self.operand.times and self.times_layout):
            return None
        further = Offset(0, self.operand.times.first_channel - self.operand.first_channel)
        start = self.start.plus(further)
        return Term(self.operand.times, self.times_layout, self.nest, start, self.step)

    @cached_property
    def window_step(self) -> int:
        """Bytes between neighbouring windows."""
        return self.operand.window.stride[1] * self.layout.pixel_pitch

    @cached_property
    def holds(self) -> bool:
        return self.nest.holds(self.operand.footprint)


@dataclass(frozen=True, eq=False)
class Block:
    """Groups of filters so alike that one job can loop over them."""

    part: Part
    filters: range
    """Those of the first group. The others follow on, and the last may pass the part's end."""
    groups: int
    terms: tuple[Term, ...]

    def channel(self, group: int) -> int:
        """The first output channel of a group."""
        return self.part.first_channel + self.filters.start + group * len(self.filters)

    def of_filters(self, values: NDArray[np.integer], groups: int) -> NDArray[np.integer]:
        """A row for each of its first groups, from values for the part's filters. Others get 0."""
        count = groups * len(self.filters)
        own = values[self.filters.start :][:count]
        filled = np.zeros((count, *own.shape[1:]), own.dtype)
        filled[: len(own)] = own
        return filled.reshape(groups, -1)

    @cached_property
    def jobs(self) -> int:
        """The fewest that a group takes. If that is over one, its sums wait in the slots."""
        return sum(len(term.operand.byte_passes) for term in self.terms)

    @cached_property
    def tables(self) -> tuple[int, ...]:
        """Which of the part's tables each filter of a group uses, if it has any."""
        requant = self.part.requant
        if requant is None or requant.table is None:
            return ()
        if requant.table_of is None:
            return (0,) * len(self.filters)
        return tuple(requant.table_of[self.filters.start : self.filters.stop].tolist())

    def __str__(self) -> str:
        nests = (f"{term.nest} over t{term.operand.source}" for term in self.terms)
        channels = f"{self.groups} x {len(self.filters)} channels from {self.channel(0)}"
        return f"{channels}: {' + '.join(nests)}"


@dataclass(frozen=True, eq=False)
class Mapping:
    """An operation, and how it lies on the lanes."""

    operation: Operation
    unrolling: Unrolling
    blocks: tuple[Block, ...]

    @property
    def pixels(self) -> int:
        """Output pixels that a step makes, after any pooling."""
        return self.unrolling.windows // self.operation.pool[1]

    @property
    def pairs(self) -> Pairs:
        if self.operation.pool[1] == 1:
            return Pairs.NONE
        return Pairs.OF8 if self.unrolling.spacing == 8 else Pairs.OF16

    @cached_property
    def weight_rows(self) -> int:
        return sum(
            term.nest.weight_rows(term.operand.footprint, block.groups) - (term.nest.lead > 0)
            for block in self.blocks
            for term in block.terms
        )

    def __str__(self) -> str:
        multiplies = (
            self.operation.multiplied and self.blocks[0].terms[0].operand.footprint.depthwise
        )
        feed = (Feed.PRODUCT if multiplies else self.blocks[0].terms[0].nest.feed).name
        return f"{self.unrolling} {feed.lower()}" + " + pool" * (self.operation.pool != (1, 1))


class Estimate(NamedTuple):
    """An operation's best unrolling, and what it takes, judged by the first group of each part."""

    cost: float
    unrolling: Unrolling
    steps: int = 0
    weight_rows: int = 0
    groups: int = 0
    jobs: int = 0
    """For each tile."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The operations that will run, with an estimate of each and the layouts of their tensors."""

    operations: tuple[Operation, ...]
    estimates: tuple[Estimate, ...]
    layouts: Layouts
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    state: StateBlock
    constants: dict[int, bytes]
    cost: CostModel

    @property
    def capacity(self) -> int:
        """The bytes of the feature map that state leaves."""
        return self.cost.hardware.fmap_bytes - self.state.chip_bytes

    @cached_property
    def pinned(self) -> frozenset[int]:
        """The tensors that have their place in the state on chip."""
        return frozenset(() if self.state.in_memory else self.state.offsets)

    @cached_property
    def last_use(self) -> dict[int, int]:
        """For each tensor, the last operation that makes or reads it."""
        return dict.fromkeys(self.inputs, 0) | {
            tensor: index
            for index, operation in enumerate(self.operations)
            for tensor in (operation.output, *operation.sources, *operation.coefficient_sources)
        }

    @cached_property
    def must_leave(self) -> frozenset[int]:
        """The tensors that go to memory whatever their size, as outputs do."""
        computed = (tensor for it in self.operations for tensor in it.coefficient_sources)
        return frozenset((*self.outputs, *computed, *self.state.offsets)) - self.pinned

    def __str__(self) -> str:
        lines = (
            f"t{it.output} {it.name!r}: {self.layouts[it.output]}; unrolled {estimate.unrolling},"
            f" {estimate.steps:,} steps, {estimate.weight_rows:,} rows of weights"
            for it, estimate in zip(self.operations, self.estimates, strict=True)
        )
        return "\n".join((*(f"t{it} input: {self.layouts[it]}" for it in self.inputs), *lines))
