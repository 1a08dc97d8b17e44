"""Cut a stage into tiles that fit the partial-sum slots and the on-chip buffers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from digital_neuron.schedule.hardware import (
    ACCUMULATORS,
    BEAT,
    WEIGHT_BEATS,
    Hardware,
    ceil_div,
    round_up,
)
from digital_neuron.schedule.isa import Job
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Mapped
from digital_neuron.schedule.operands import Area
from digital_neuron.schedule.pieces import Piece, even_cuts, largest

MAX_POSITIONS = 512
"""With the longest fill and skip, a strip of so many results still fits a job's y count."""
_BUS_WEIGHT = 0.25
"""Transfers mostly hide behind the computation, so a beat is worth less than a step."""


@dataclass(frozen=True)
class Tile:
    """Some output channels over an area. If it leaves the chip, it is stored as one."""

    area: Area
    channels: range

    def bands(self) -> list["Tile"]:
        """The same in up to four, one below another."""
        cuts = even_cuts(self.area.rows, ceil_div(len(self.area.rows), 4))
        return [Tile(Area(rows, self.area.columns), self.channels) for rows in cuts]

    def buffer(self, output: Layout) -> Layout:
        """Its layout in the outbound buffer. It lies within one plane."""
        whole = len(self.channels) == output.plane_channels
        pitch = output.pixel_pitch if whole else len(self.channels) * output.element_bytes
        shape = (len(self.area.rows), len(self.area.columns), len(self.channels))
        row_pitch = round_up(shape[1] * pitch, BEAT)
        return Layout(shape, shape[2], pitch, row_pitch, output.element_bytes)


@dataclass(frozen=True)
class Room:
    """What one stage has to work in."""

    hardware: Hardware
    output: Layout
    outbound: bool
    staged: frozenset[int]
    """The inputs that must be loaded a box at a time."""
    box_bytes: int
    """The most for one box, which leaves room to load the next behind it."""
    ring_rows: int | None
    """Rows of the w bank that weights stream through, or None if all are resident."""


class Fit(IntEnum):
    """How well a tile fits, best first."""

    WELL = 0
    IN_BOXES = 1  # its input must come a few passes at a time
    BARELY = 2  # one pass's input leaves no room to load the next
    NOT = 3


class Cut(NamedTuple):
    """One way to tile a stage."""

    fit: Fit
    cost: float
    slabs: list[range]
    rows: list[range]
    columns: list[range]
    slabs_first: bool


def tiles(mapped: Mapped, room: Room) -> list[Tile]:
    """The tiles of a stage, in the order that costs least. None is larger than the first."""
    cutter = _Cutter(mapped, room)
    cuts = (cutter.cut(slabs, columns) for slabs in cutter.slabs() for columns in cutter.columns())
    best = min(cuts, key=lambda cut: (cut.fit, cut.cost))
    areas = [Area(rows, columns) for rows, columns in product(best.rows, best.columns)]
    if best.slabs_first:
        return [Tile(area, slab) for slab in best.slabs for area in areas]
    return [Tile(area, slab) for area in areas for slab in best.slabs]


class _Cutter:
    def __init__(self, mapped: Mapped, room: Room) -> None:
        self._mapped, self._room = mapped, room
        self._height, self._width, _ = mapped.stage.shape
        # Blocks that walk alike need the same room, so one of each kind is enough to try.
        self._blocks = {
            tuple((term.operand.source, term.walk) for term in block.terms): block
            for block in mapped.blocks
        }.values()
        one_pass = all(sum(t.walk.passes for t in block.terms) == 1 for block in self._blocks)
        self._positions = MAX_POSITIONS if one_pass else min(room.hardware.slots, MAX_POSITIONS)

    def slabs(self) -> Iterator[list[range]]:
        """Ways to cut the channels: not at all, then finer and finer down to 32."""
        output = self._room.output
        channels = range(output.planes * output.plane_channels)
        size = output.plane_channels if self._room.outbound else len(channels)
        while True:
            yield [channels[start : start + size] for start in range(0, len(channels), size)]
            if size <= ACCUMULATORS:
                return
            size = round_up(size // 2, ACCUMULATORS)

    def columns(self) -> Iterator[list[range]]:
        """Ways to cut the width, widest first. A stored tile must start on a beat."""
        in_pairs = self._room.outbound and self._room.output.pixel_pitch % BEAT
        grain = max(self._mapped.pixels, 2 if in_pairs else 1)
        strips = ceil_div(self._width, grain)
        while strips:
            yield even_cuts(range(self._width), strips * grain, grain)
            strips = min(strips - 1, strips * 3 // 4)

    def cut(self, slabs: list[range], columns: list[range]) -> Cut:
        """Make the tiles as tall as fit, and price them."""
        mapped, room = self._mapped, self._room
        most = largest(self._height, lambda rows: not self._fit(rows, columns, slabs[0]))
        rows = even_cuts(range(self._height), most)
        areas = len(rows) * len(columns)
        pieces = max(self._pieces(len(rows[0]), columns), key=self._box_bytes)

        weights = 0 if room.ring_rows is None else mapped.weight_rows * WEIGHT_BEATS
        inputs = areas * self._box_bytes(pieces) / BEAT
        kept = (room.ring_rows or 0) * WEIGHT_BEATS * 7 // 8
        areas_first = inputs + weights * (1 if weights <= kept else areas)
        slabs_first = inputs * len(slabs) + weights * (1 if weights <= kept * len(slabs) else areas)
        cost = (
            areas * mapped.param_rows * sum(_lost_clocks(piece) for piece in pieces)
            + areas * len(slabs) * Job.BEATS
            + _BUS_WEIGHT * min(areas_first, slabs_first)
        )
        fit = self._fit(len(rows[0]), columns, slabs[0])
        return Cut(fit, cost, slabs, rows, columns, slabs_first < areas_first)

    def _pieces(self, rows: int, columns: list[range]) -> list[list[Piece]]:
        """Each block's work on a tile in the middle, where no edge makes its boxes smaller."""
        top = (self._height - rows) // 2
        area = Area(range(top, top + rows), columns[(len(columns) - 1) // 2])
        return [
            [Piece.whole(self._mapped, block, term, area, range(1)) for term in block.terms]
            for block in self._blocks
        ]

    def _fit(self, rows: int, columns: list[range], slab: range) -> Fit:
        room, by_block = self._room, self._pieces(rows, columns)
        first = by_block[0][0]
        stored = Tile(first.area, slab).buffer(room.output).size if room.outbound else 0
        if first.strips * first.results > self._positions or stored > room.hardware.out_bytes // 2:
            return Fit.NOT
        if max(map(self._box_bytes, by_block)) <= room.box_bytes:
            return Fit.WELL
        one = range(1)
        passes = (
            replace(piece, lines=one, taps=one, depths=one)
            for pieces in by_block
            for piece in pieces
            if piece.term.operand.source in room.staged
        )
        roomy = all(piece.box(clipped=False).size <= room.box_bytes for piece in passes)
        return Fit.IN_BOXES if roomy else Fit.BARELY

    def _box_bytes(self, pieces: list[Piece]) -> int:
        staged = (piece for piece in pieces if piece.term.operand.source in self._room.staged)
        boxes = {(piece.term.operand.source, piece.box(whole_pixels=True)) for piece in staged}
        return sum(box.size for _, box in boxes)


def _lost_clocks(piece: Piece) -> float:
    """Clocks spent filling the X-bus, or waiting because the job is shorter than its fetch."""
    walk, stride = piece.term.walk, piece.term.operand.window.stride[0]
    filling = piece.passes * piece.strips * max(walk.rows - stride, 0)
    return filling + max(Job.BEATS - piece.steps, 0)
