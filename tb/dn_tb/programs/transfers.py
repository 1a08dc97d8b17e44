"""Legal loads and stores, anywhere in the host's memory and on the chip."""

from functools import cache

import numpy as np
from numpy.random import Generator

from dn_models.isa import Load, Opcode, Region, Store, Target, Transfer, max_count
from dn_tb.base.corners import below, pick
from dn_tb.programs.fields import Encoded, InstructionItem, width
from dn_tb.programs.host_memory import BEATS, MOST_STRETCHES, HostMemory
from dn_tb.stimulus.declarations import Rand, constraint

_FEW_ROWS = 6
_USUAL_ROWS = 40
_LONGEST_STRETCH = 2**18


@cache
def _shapes(total: int) -> list[tuple[int, int]]:
    """The rows and beats that make up so many beats, with the fewest rows first."""
    rows = np.arange(1, min(total, max_count(Transfer, "rows")) + 1)
    shapes = ((count, total // count) for count in rows[total % rows == 0].tolist())
    return [(rows, beats) for rows, beats in shapes if beats <= max_count(Transfer, "beats")]


def _rows(transfer: "TransferItem", rng: Generator) -> int:
    total = transfer.total or 1 + below(rng, transfer.budget)
    fitting = [rows for rows, _ in transfer.shapes(total)] or [1]
    usual = [rows for rows in fitting if rows <= max(_USUAL_ROWS, 2 * fitting[0])]
    return pick(rng, (fitting[0], pick(rng, usual)))


def _beats(transfer: "TransferItem", rng: Generator) -> int:
    return transfer.total // transfer.rows or 1 + below(rng, -(-transfer.budget // transfer.rows))


def _stride(transfer: "TransferItem", rng: Generator) -> int:
    far = transfer.rows <= _FEW_ROWS and rng.random() < 0.6
    stride = below(rng, 1 << width(Transfer, "stride") if far else transfer.beats + 4)
    return max(stride, transfer.beats) if transfer.has_data and transfer.rows > 1 else stride


def _offset(transfer: "TransferItem", rng: Generator) -> int:
    shape = transfer.placed(
        transfer.opcode, transfer.region, transfer.rows, transfer.beats, transfer.stride, 0
    )
    room = transfer.memory.room(shape) if transfer.memory else BEATS
    return below(rng, max(room - shape.extent + 1, 1))


class TransferItem(InstructionItem):
    """A LOAD or a STORE of a random program.

    It moves about `budget` beats at most, unless it is steered to more. One that serves a job
    moves exactly `total`, and has its part of `memory` to itself.
    """

    label = "transfer"
    encodes = Transfer
    memory: HostMemory | None = None
    budget = 4
    most_beats = 2**16
    total = 0

    opcode = Rand("Which way", (Opcode.LOAD, Opcode.STORE), {Opcode.LOAD: 3, Opcode.STORE: 2})
    target = Rand("The memory on the chip", Target)
    local = Encoded("The address on the chip")
    six_bits = Encoded("Whether its weights have six bits")
    region = Rand("The buffer in the host's memory", Region)
    rows = Encoded("How many rows", distribution=_rows)
    beats = Encoded("Beats in a row", distribution=_beats)
    stride = Encoded("Beats from one row's start to the next", distribution=_stride)
    offset = Encoded("Beats from the start of the buffer", distribution=_offset)

    @property
    def instruction(self) -> Transfer:
        return (Load if self.opcode == Opcode.LOAD else Store)(**self.encoded_values)

    @property
    def has_data(self) -> bool:
        """Whether it must find given bytes in the host's memory."""
        return bool(self.total) and self.opcode == Opcode.LOAD

    def shapes(self, total: int) -> list[tuple[int, int]]:
        """The rows and beats that it may have, for so many beats."""
        rows, beats = self.allowed("rows"), self.allowed("beats")
        return [shape for shape in _shapes(total) if shape[0] in rows and shape[1] in beats]

    @staticmethod
    def placed(
        opcode: int, region: int, rows: int, beats: int, stride: int, offset: int
    ) -> Transfer:
        """As far as the host's memory sees it."""
        return Transfer(opcode, region=region, offset=offset, beats=beats, rows=rows, stride=stride)

    @constraint
    def stores_have_no_target(self, opcode: Opcode, target: Target) -> bool:
        """A STORE reads the outbound buffer, and its target is FEATURES."""
        return opcode == Opcode.LOAD or target == Target.FEATURES

    @constraint
    def weight_row_exists(self, target: Target, local: int) -> bool:
        """A LOAD of weights starts below W_ROWS."""
        return target != Target.WEIGHTS or local < self.hardware.w_rows

    @constraint
    def six_bits_are_weights(self, target: Target, six_bits: int) -> bool:
        """Only weights may have six bits, and only on 8-bit hardware."""
        return not six_bits or (target == Target.WEIGHTS and self.hardware.weight_bits == 8)

    @constraint
    def stores_are_writable(self, opcode: Opcode, region: Region) -> bool:
        """A STORE goes to OUTPUT or SCRATCH."""
        return opcode == Opcode.LOAD or region in (Region.OUTPUT, Region.SCRATCH)

    @constraint
    def short(self, rows: int, beats: int) -> bool:
        """At most 65,536 beats on the compiled harness, and 1,024 on a pyuvm bench."""
        return rows * beats == self.total if self.total else rows * beats <= self.most_beats

    @constraint
    def compact(self, rows: int, stride: int) -> bool:
        """More than 64 rows lie within 4 MiB."""
        return rows <= MOST_STRETCHES or rows * stride <= _LONGEST_STRETCH

    @constraint
    def has_room(
        self, opcode: Opcode, region: Region, rows: int, beats: int, stride: int, offset: int
    ) -> bool:
        """It ends within 4 GiB, and spoils nothing that the program needs."""
        placed = self.placed(opcode, region, rows, beats, stride, offset)
        if self.has_data and rows > 1 and stride < beats:
            return False
        if self.memory:
            return self.memory.has_room(placed, shared=not self.total)
        return offset + placed.extent <= BEATS
