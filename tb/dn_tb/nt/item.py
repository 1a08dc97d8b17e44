"""The NT's sequence item."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from numpy.random import Generator

from dn_models.element import LANES
from dn_models.nt import ELEMENTS, SHIFTS, Op
from dn_tb.base import corners
from dn_tb.element.item import input_lanes, weight_lanes
from dn_tb.stimulus.declarations import Rand, constraint, odds
from dn_tb.stimulus.item import Item

SHAPE = (ELEMENTS, LANES)
SLOTS = 8
"""How many accumulator slots the bench builds the NT with."""


def _slot(step: "Step", rng: Generator) -> int:
    """Most often one that was just written."""
    recent = step.written[-3:]
    return corners.pick(rng, recent if recent and rng.random() < 0.6 else range(SLOTS))


class Step(Item):
    """One clock's work for an NT's 200 lanes.

    `written` are the slots of the steps before it, in order.
    """

    label = "step"
    written: Sequence[int] = ()
    widest_state: ClassVar[Mapping[str, Any]] = {"written": range(SLOTS)}

    op = Rand("The operation", Op)
    shift = Rand("Products are multiplied by 16 to this power", range(SHIFTS))
    slot = Rand("The accumulators' slot", range(SLOTS), _slot)
    acc_sel = Rand("ACC_SEL: go on from the slot, and not from the bias", range(2), odds(0.75))
    gap = Rand("Idle clocks before it", range(16), {0: 4, range(1, 4): 1})
    bias = Rand(
        "Each element's bias",
        range(-(2**31), 2**31),
        lambda _, rng: corners.accumulators(rng, ELEMENTS),
        (ELEMENTS,),
    )
    x = input_lanes(SHAPE)
    weights = weight_lanes(SHAPE)

    @constraint
    def continues_a_written_slot(self, slot: int, acc_sel: int) -> bool:
        """A slot holds nothing until a step has written it."""
        return not acc_sel or slot in self.written
