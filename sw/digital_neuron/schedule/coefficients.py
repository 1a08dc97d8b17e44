"""The constant part of a program: weights, parameters and tables, and how they get on chip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from digital_neuron.schedule.hardware import (
    BEAT,
    PARAM_BEATS,
    TABLE_BEATS,
    Hardware,
)
from digital_neuron.schedule.hazards import Cells, Space
from digital_neuron.schedule.isa import Load, Region, Target
from digital_neuron.schedule.mapping import Block, Mapped
from digital_neuron.schedule.pieces import Piece
from digital_neuron.schedule.ring import Ring
from digital_neuron.schedule.rows import param_rows, weight_rows
from dn_models.packing import pack_table, pack_weights

STREAMED_ROWS = 16
"""The most rows that a streamed job waits for. Few, so that the first job starts early."""

Request = Callable[[Load, Cells], None]


@dataclass
class Bank:
    """All the rows that a program puts through one memory. If they fit, they stay there.

    If not, they stream through a ring, though the last few may still stay beside it.
    """

    target: Target
    space: Space
    row_beats: int
    capacity: int
    offset: int = 0
    """Of row 0, in beats from the start of the program's data."""
    data: bytearray = field(default_factory=bytearray)

    @property
    def rows(self) -> int:
        return len(self.data) // (self.row_beats * BEAT)

    @property
    def resident(self) -> bool:
        return self.rows <= self.capacity

    @property
    def rows_per_job(self) -> int:
        """The most that one job may use, leaving room to load for the jobs after it."""
        return self.capacity if self.resident else min(STREAMED_ROWS, max(self.ring_rows // 3, 1))

    @property
    def ring_rows(self) -> int:
        return len(self._ring.cells)

    def clear(self, spare: int = 0) -> None:
        """Begin a program. If not all rows fit, the last `spare` stay on chip all the same."""
        self.kept = range(0 if self.resident else self.rows - spare, self.rows)
        self._ring = Ring(range(len(self.kept), self.capacity))

    def append(self, rows: bytes) -> int:
        """Add rows, and give the number of the first."""
        first = self.rows
        self.data += rows
        return first

    def load(self, rows: range, local: int) -> Load:
        return Load(
            target=self.target,
            region=Region.IMAGE,
            offset=self.offset + rows.start * self.row_beats,
            local=local,
            # One long row where the count fits, as that makes the longest bursts.
            **(
                {"beats": len(rows) * self.row_beats}
                if len(rows) * self.row_beats <= 2**16
                else {"beats": self.row_beats, "rows": len(rows), "stride": self.row_beats}
            ),
        )

    def on_chip(self, first: int, rows: range, request: Request) -> Cells:
        """Where `rows`, counted from `first`, will be. Asks for a load if they are not there."""
        rows = range(first + rows.start, first + rows.stop)
        if rows.start in self.kept:
            return self.space, range(rows.start - self.kept.start, rows.stop - self.kept.start)
        local, fresh = self._ring.place(rows, len(rows))
        if fresh:
            request(self.load(rows, local.start), (self.space, local))
        return self.space, local


class Coefficients:
    """The three banks of one program."""

    def __init__(self, stages: Sequence[Mapped], hardware: Hardware) -> None:
        self.weights = Bank(Target.WEIGHTS, Space.WEIGHTS, hardware.weight_beats, hardware.w_rows)
        self.params = Bank(Target.PARAMS, Space.PARAMS, PARAM_BEATS, hardware.param_rows)
        self.tables = Bank(Target.TABLE, Space.TABLE, TABLE_BEATS, 1)
        self.banks = (self.weights, self.params, self.tables)
        self._first: dict[object, int] = {}
        for mapped in stages:
            for block in mapped.blocks:
                self._first[block] = self.params.append(param_rows(block, mapped.sharing).tobytes())
                for term in block.terms:
                    self._first[term] = self.weights.append(
                        pack_weights(weight_rows(block, term, mapped.sharing), hardware)
                    )
                if (table := _table(block)) and table not in self._first:
                    self._first[table] = self.tables.append(pack_table(list(table)))
        self.params.offset = len(self.weights.data) // BEAT
        self.tables.offset = self.params.offset + len(self.params.data) // BEAT

    @property
    def data(self) -> bytes:
        return b"".join(bank.data for bank in self.banks)

    @property
    def setup(self) -> list[Load]:
        """The loads that a warm run skips."""
        return [bank.load(bank.kept, 0) for bank in self.banks if bank.kept]

    def clear(self, keep_weights: bool) -> None:
        """Begin a program. Late layers use a weight least often, so theirs are the ones to keep."""
        self.weights.clear(self.weights.capacity * 3 // 4 * keep_weights)
        self.params.clear()
        self.tables.clear()

    def needed_by(self, piece: Piece, finish: bool, request: Request) -> list[Cells]:
        """The piece's weights, its parameters, and its table if it uses one."""
        cells = [
            self.weights.on_chip(self._first[piece.term], piece.weight_rows, request),
            self.params.on_chip(self._first[piece.block], piece.groups, request),
        ]
        if finish and (table := _table(piece.block)):
            cells.append(self.tables.on_chip(self._first[table], range(1), request))
        return cells


def _table(block: Block) -> bytes | None:
    requant = block.part.requant
    if requant is None or requant.table is None:
        return None
    return requant.table.astype(np.uint8).tobytes()
