"""A memory whose every cell has a value and a doubt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dn_models.execution.doubt import BLANK, Doubts, Place, Reason, doubt
from dn_models.execution.order import Rivals
from dn_models.geometry import BEAT, ceil_div

Addresses = NDArray[np.integer]


class Cells(NamedTuple):
    """Values, and a doubt for each."""

    values: NDArray
    doubts: Doubts


class Turn(NamedTuple):
    """An instruction's place in its run, its PC, and its opcode, which names its unit."""

    number: int
    pc: int
    unit: int


class Memory:
    """Its addresses run from 0 to `size`. `rivals` has, for each unit, the other units' writes."""

    def __init__(self, place: Place, size: int, dtype: DTypeLike = np.uint8) -> None:
        self.place, self.size = place, size
        self.values = np.zeros(size, dtype)
        self.doubts = np.full(size, BLANK, np.int64)
        self.rivals: dict[int, Rivals] = {}

    def read(self, turn: Turn, addresses: Addresses) -> Cells:
        doubts = self.doubts.take(addresses)
        if doubts.any():
            self.mark(turn, Reason.UNWRITTEN, doubts == BLANK, addresses, doubts)
        self.mark_races(turn, addresses, doubts)
        return Cells(self.values.take(addresses), doubts)

    def write(self, turn: Turn, addresses: Addresses, cells: Cells) -> None:
        """Of several writes to one address, the last stays."""
        doubts = cells.doubts.copy()
        self.mark_races(turn, addresses, doubts)
        self.values[addresses], self.doubts[addresses] = cells.values, doubts

    def mark(
        self, turn: Turn, why: Reason, where: NDArray[np.bool_], cells: Addresses, doubts: Doubts
    ) -> None:
        """Put new doubts in `doubts`."""
        doubts[where] = doubt(turn.pc, why, self.place, self.names(cells[where]))

    def names(self, cells: Addresses) -> Addresses:
        """The addresses by which a program knows these cells."""
        return cells

    def mark_races(self, turn: Turn, addresses: Addresses, doubts: Doubts) -> None:
        if rivals := self.rivals.get(turn.unit):
            contested = rivals.contested(turn.number, addresses)
            if contested is not None and contested.any():
                self.mark(turn, Reason.RACE, contested, addresses, doubts)


class Slots(Memory):
    """Sums. `bits` says how many low bits of each were kept."""

    def __init__(self, size: int) -> None:
        super().__init__(Place.SLOTS, size, np.int32)
        self.bits = np.zeros(size, np.int8)

    def read_low(self, turn: Turn, addresses: Addresses, bits: int) -> Cells:
        values, doubts = self.read(turn, addresses)
        lost = (self.bits.take(addresses) < bits) & (doubts == 0)
        self.mark(turn, Reason.UNKEPT, lost, addresses, doubts)
        return Cells(values, doubts)

    def write_low(self, turn: Turn, addresses: Addresses, cells: Cells, bits: int) -> None:
        self.write(turn, addresses, cells)
        self.bits[addresses] = bits


class Buffer(Memory):
    """A region of the host's memory. It has cells only for `beats`, which may lie far apart."""

    def __init__(self, place: Place, beats: Addresses) -> None:
        self._beats = np.unique(beats)
        super().__init__(place, len(self._beats) * BEAT)

    def cells(self, beats: Addresses) -> Addresses:
        return (np.searchsorted(self._beats, beats)[:, None] * BEAT + np.arange(BEAT)).ravel()

    def names(self, cells: Addresses) -> Addresses:
        return self._beats[cells // BEAT] * BEAT + cells % BEAT

    def fill(self, offset: int, data: bytes) -> None:
        """What the host has put here. `offset` is in bytes, and a whole number of beats."""
        cells, inside = self._within(offset, len(data))
        self.values[cells], self.doubts[cells] = np.frombuffer(data, np.uint8)[inside], 0

    def contents(self, size: int) -> Cells:
        """The first `size` bytes, as the host finds them."""
        found = Cells(np.zeros(size, np.uint8), np.full(size, BLANK, np.int64))
        cells, inside = self._within(0, size)
        found.values[inside], found.doubts[inside] = self.values[cells], self.doubts[cells]
        return found

    def _within(self, offset: int, size: int) -> tuple[Addresses, Addresses]:
        """The cells that hold a stretch of the region, and the place of each in that stretch."""
        first, last = np.searchsorted(self._beats, (offset // BEAT, ceil_div(offset + size, BEAT)))
        cells = np.arange(first * BEAT, last * BEAT)
        inside = self.names(cells) - offset
        return cells[inside < size], inside[inside < size]
