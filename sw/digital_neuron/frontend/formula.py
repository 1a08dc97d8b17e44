"""Functions of one value, built up from the pointwise nodes of a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from digital_neuron.ir.tensor import Array, Reals


@dataclass(frozen=True)
class Step:
    """A tensor as a function of others, the same for every element.

    `anchor` is the nearest tensor of which all the operands are themselves such functions.
    """

    function: Callable[..., Array]
    operands: tuple[int, ...]
    anchor: int


def common_anchor(steps: Mapping[int, Step], tensors: Iterable[int]) -> int | None:
    """The nearest tensor of which each of `tensors` is a pointwise function, if there is one."""
    frontier = set(tensors)
    while len(frontier) > 1:
        latest = max(frontier)
        if latest not in steps:
            return None
        frontier.remove(latest)
        frontier.add(steps[latest].anchor)
    return frontier.pop()


@dataclass(frozen=True, eq=False)
class Formula:
    """Tensor `end` as a function of its anchor. It runs as a flat list of steps."""

    steps: Mapping[int, Step]
    end: int

    @cached_property
    def _order(self) -> list[int]:
        start = self.steps[self.end].anchor
        needed, pending = {self.end}, [self.end]
        while pending:
            fresh = set(self.steps[pending.pop()].operands) - needed - {start}
            needed |= fresh
            pending += fresh
        return sorted(needed)

    def __call__(self, x: Reals) -> Reals:
        values = {self.steps[self.end].anchor: np.asarray(x, np.float32)}
        last_use = {operand: t for t in self._order for operand in self.steps[t].operands}
        # The side of a Where that is not taken may well overflow.
        with np.errstate(all="ignore"):
            for tensor in self._order:
                step = self.steps[tensor]
                result = step.function(*(values[operand] for operand in step.operands))
                values[tensor] = np.asarray(result, np.float32)
                for operand in set(step.operands):
                    if last_use[operand] == tensor:
                        del values[operand]
        return values[self.end]


@dataclass(frozen=True, eq=False)
class Chain:
    """Functions applied one after another."""

    functions: list[Callable[[Reals], Array]]

    def __call__(self, x: Reals) -> Reals:
        for function in self.functions:
            x = np.asarray(function(x), np.float32)
        return x
