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
    """Tensor `end` as a function of its anchor. It equals any other that has the same terms."""

    terms: Mapping[Tensor, Term]
    end: Tensor

    @cached_property
    def _program(self) -> tuple[tuple[Callable[..., Array], tuple[int, ...]], ...]:
        """Each term's function, and the numbers of its operands. The anchor's is 0."""
        start = self.terms[self.end].anchor
        needed, pending = {self.end}, [self.end]
        while pending:
            fresh = set(self.terms[pending.pop()].operands) - needed - {start}
            needed |= fresh
            pending += fresh
        order = sorted(needed, key=lambda tensor: self.terms[tensor].number)
        numbers = {tensor: number for number, tensor in enumerate([start, *order])}
        terms = (self.terms[tensor] for tensor in order)
        return tuple((each.function, tuple(numbers[t] for t in each.operands)) for each in terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._program == other._program

    def __hash__(self) -> int:
        return hash(self._program)

    def __call__(self, x: Reals) -> Reals:
        values, steps = {0: np.asarray(x, np.float32)}, list(enumerate(self._program, 1))
        last_use = {operand: number for number, (_, operands) in steps for operand in operands}
        # The side of a Where that is not taken may well overflow.
        with np.errstate(all="ignore"):
            for number, (function, operands) in steps:
                result = function(*(values[operand] for operand in operands))
                values[number] = np.asarray(result, np.float32)
                for operand in set(operands):
                    if last_use[operand] == number:
                        del values[operand]
        return values[len(steps)]
