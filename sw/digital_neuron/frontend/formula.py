"""Functions of one value, built up from the pointwise nodes of a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from digital_neuron.ir.tensor import Array, Reals, Tensor


@dataclass(frozen=True)
class Term:
    """A tensor as a function of others, the same for every element.

    `anchor` is the nearest tensor of which all the operands are themselves such functions. A later
    term has a greater `number`.
    """

    function: Callable[..., Array]
    operands: tuple[Tensor, ...]
    anchor: Tensor
    number: int


def common_anchor(terms: Mapping[Tensor, Term], tensors: Iterable[Tensor]) -> Tensor | None:
    """The nearest tensor of which each of `tensors` is a pointwise function, if there is one."""
    frontier = set(tensors)
    while len(frontier) > 1:
        if not (known := [tensor for tensor in frontier if tensor in terms]):
            return None
        latest = max(known, key=lambda tensor: terms[tensor].number)
        frontier.remove(latest)
        frontier.add(terms[latest].anchor)
    return frontier.pop()


@dataclass(frozen=True, eq=False)
class Formula:
    """Tensor `end` as a function of its anchor. It runs as a flat list of terms."""

    terms: Mapping[Tensor, Term]
    end: Tensor

    @cached_property
    def _order(self) -> list[Tensor]:
        start = self.terms[self.end].anchor
        needed, pending = {self.end}, [self.end]
        while pending:
            fresh = set(self.terms[pending.pop()].operands) - needed - {start}
            needed |= fresh
            pending += fresh
        return sorted(needed, key=lambda tensor: self.terms[tensor].number)

    def __call__(self, x: Reals) -> Reals:
        values = {self.terms[self.end].anchor: np.asarray(x, np.float32)}
        last_use = {operand: t for t in self._order for operand in self.terms[t].operands}
        # The side of a Where that is not taken may well overflow.
        with np.errstate(all="ignore"):
            for tensor in self._order:
                term = self.terms[tensor]
                result = term.function(*(values[operand] for operand in term.operands))
                values[tensor] = np.asarray(result, np.float32)
                for operand in set(term.operands):
                    if last_use[operand] is tensor:
                        del values[operand]
        return values[self.end]
