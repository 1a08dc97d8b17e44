"""An instruction's fields as an item's, and which of them mean nothing."""

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from numpy.random import Generator

from dn_models.isa import Feed, Instruction, Job, Reduce, Transfer, bit_fields
from dn_tb.stimulus.declarations import Rand
from dn_tb.stimulus.item import Item

Kind = TypeVar("Kind", bound=Instruction)

LOOP_STEPS = {
    "groups": ("group_step", "out_group_step"),
    "lines": ("line_step",),
    "taps": ("tap_step",),
    "depths": ("depth_step",),
    "xs": ("x_step", "out_x_step"),
    "ys": ("y_step", "out_y_step", "skip"),
}
"""Each loop of a job, and the fields that mean nothing when it runs once."""
_OF_RESULTS = (
    *("low", "high", "use_table", "table", "pairs", "pool_rows", "wide", "parts", "outbound"),
    *("keep", "mask", "out_base", "out_group_step", "out_x_step", "out_y_step"),
)


class Encoded(Rand):
    """A field of the instruction, which may have any value that its bits can hold."""

    def __set_name__(self, owner: Any, name: str) -> None:
        super().__set_name__(owner, name)
        field = next(field for field in bit_fields(owner.encodes) if field.name == name)
        size = 1 << field.width
        least = {"plain": 0, "count": 1, "modular": -size // 2}[field.kind]
        self.values = range(least, size + (field.kind == "count"))


class InstructionItem(Item):
    """An item that becomes an instruction. Its waits are left to the program that it joins."""

    encodes: ClassVar[type[Instruction]]

    @property
    def encoded_values(self) -> dict[str, int]:
        names = (field.name for field in self.encodes.layout())
        return {name: getattr(self, name) for name in names if name in self.fields}


def width(kind: type, name: str) -> int:
    return next(field.width for field in bit_fields(kind) if field.name == name)


def bits(kind: type, name: str) -> list[int]:
    """Each single bit that a field can hold."""
    return [1 << bit for bit in range(width(kind, name))]


def unused(instruction: Instruction) -> set[str]:
    """The fields that cannot change what this instruction does."""
    if isinstance(instruction, Transfer):
        return {"stride"} if instruction.rows == 1 else set()
    if not isinstance(job := instruction, Job):
        return set()
    idle = (
        *((getattr(job, loop) == 1, steps) for loop, steps in LOOP_STEPS.items()),
        (not job.finish, _OF_RESULTS),
        (job.wide, ("low", "high")),
        (not job.use_table, ("table",)),
        (job.feed == Feed.DEPTHWISE, ("offsets",)),
        (job.feed == Feed.PRODUCT, ("w_row", "hold")),
        (job.reduce == Reduce.MAX, ("shift",)),
        (job.groups * job.lines * job.taps * job.depths == 1, ("hold",)),
    )
    return {name for holds, names in idle if holds for name in names}


def with_noise(rng: Generator, instruction: Kind) -> Kind:
    """The same instruction with random values in its unused fields."""
    # Some unused fields still have values that are illegal, or that change the clocks.
    names = unused(instruction) - {"pairs", "parts", "w_row"}
    noise = type(instruction).decode(rng.bytes(len(instruction.encode())))
    return replace(instruction, **{name: getattr(noise, name) for name in names})


def without_noise(instruction: Kind) -> Kind:
    """The same instruction with its unused fields at their defaults."""
    usual = type(instruction)()
    return replace(instruction, **{name: getattr(usual, name) for name in unused(instruction)})
