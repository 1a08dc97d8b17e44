"""Values for an instruction's fields, and which of its fields mean nothing."""

from dataclasses import replace
from typing import TypeVar

from numpy.random import Generator

from dn_models.isa import Feed, Instruction, Job, Reduce, Transfer, bit_fields
from dn_tb.base.corners import pick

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
    *("mask", "out_base", "out_group_step", "out_x_step", "out_y_step"),
)


def width(kind: type, name: str) -> int:
    return next(field.width for field in bit_fields(kind) if field.name == name)


def bits(kind: type, name: str) -> list[int]:
    """Each single bit that a field can hold."""
    return [1 << bit for bit in range(width(kind, name))]


def below(rng: Generator, limit: int) -> int:
    """Any number under `limit`: uniform, uniform in its length, or at either end."""
    match rng.integers(8):
        case 0:
            return pick(rng, (0, limit - 1))
        case 1 | 2 | 3:
            return int(rng.integers(min(limit, 2 << int(rng.integers(limit.bit_length())))))
    return int(rng.integers(limit))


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
        (job.reduce == Reduce.MAX, ("shift",)),
        (job.groups * job.lines * job.taps * job.depths == 1, ("hold",)),
    )
    return {name for holds, names in idle if holds for name in names}


def with_noise(rng: Generator, instruction: Kind) -> Kind:
    """The same instruction with random values in its unused fields."""
    # Some unused fields still have values that are illegal, or that change the clocks.
    names = unused(instruction) - {"pairs", "parts"}
    noise = type(instruction).decode(rng.bytes(len(instruction.encode())))
    return replace(instruction, **{name: getattr(noise, name) for name in names})


def without_noise(instruction: Kind) -> Kind:
    """The same instruction with its unused fields at their defaults."""
    usual = type(instruction)()
    return replace(instruction, **{name: getattr(usual, name) for name in unused(instruction)})
