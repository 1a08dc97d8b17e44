"""The code that a resetting start runs before the body, to give the state its initial values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.operations import StateBlock
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import (
    COORDINATE_LIMIT,
    Feed,
    Header,
    Instruction,
    Job,
    Load,
    Region,
    Store,
    Target,
    max_count,
)
from dn_models.packing import pack_params

_UNCHANGED = 2
"""The scale byte that leaves a sum as it is."""


class Reset(NamedTuple):
    """`data` follows the coefficients in the image."""

    code: tuple[Instruction, ...] = ()
    data: bytes = b""
    in_memory: bool = False

    @property
    def beats(self) -> int:
        return sum(instruction.BEATS for instruction in self.code)


def reset_code(state: StateBlock, first: int, setup: Sequence[Load], hardware: Hardware) -> Reset:
    """State on chip takes one load. Only a job can fill the outbound buffer for that in memory.

    Its data starts at beat `first`. It borrows the first row of parameters from `setup`.
    """
    if not state.initial:
        return Reset()
    beats = len(state.initial) // BEAT
    if not state.in_memory:
        local = hardware.fmap_bytes // BEAT - beats
        return Reset((Load(offset=first, beats=beats, local=local),), state.initial)
    unchanged = Load(target=Target.PARAMS, offset=first + beats, beats=hardware.param_beats)
    code: list[Instruction] = [unchanged]
    sizes = (hardware.fmap_bytes, hardware.out_bytes, max_count(Job, "xs") * hardware.line)
    most = min(sizes) // BEAT
    for start in range(0, beats, most):
        count = min(most, beats - start)
        code += (
            Load(offset=first + start, beats=count),
            _copy_out(count * BEAT // hardware.line, hardware),
            Store(region=Region.SCRATCH, offset=start, beats=count),
        )
    # The body waits only for loads, so one must come last even if there is no row to give back.
    kept = next((load for load in setup if load.target == Target.PARAMS), unchanged)
    code.append(replace(kept, beats=hardware.param_beats))
    in_turn = tuple(replace(it, wait_loads=0, wait_stores=0, wait_jobs=0) for it in code)
    zeros = np.zeros(hardware.accumulators)
    reset = Reset(in_turn, state.initial + pack_params(zeros, zeros + _UNCHANGED, hardware), True)
    if reset.beats >= max_count(Header, "reset"):
        raise UserError(f"{len(state.initial):,} bytes of state are too many for this hardware")
    return reset


def _copy_out(lines: int, hardware: Hardware) -> Job:
    """Each byte times a padding of 1, which needs no row of weights."""
    return Job(
        feed=Feed.PRODUCT,
        offsets=8 | 16 << 7 | 24 << 14,
        span=hardware.line,
        pad=1,
        row=-1,
        y_step=1,
        row_limit=1,
        column_limit=COORDINATE_LIMIT,
        ys=2,
        fill=1,
        xs=lines,
        x_step=hardware.line,
        out_x_step=hardware.line,
        finish=1,
        outbound=1,
        mask=2**hardware.accumulators - 1,
    )
