"""Tiles of an operation's output, and where a job finds its input and puts its results."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.loop_nests import Offset
from digital_neuron.schedule.operations import Area, overlap
from digital_neuron.schedule.pieces import InputTile, Piece, even_cuts
from dn_models.geometry import BEAT, ceil_div, round_up

SHORT_ROW = 96
"""Bytes. A stripe with shorter rows loads those of the next stripes too, or the beats that it
shares with them would be much of its traffic."""
_Index = TypeVar("_Index", int, NDArray[np.int64])


@dataclass(frozen=True)
class Tile:
    """Some output channels over a rectangle. If it leaves the chip, it is stored as one."""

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
        return Layout(shape, shape[2], pitch, row_pitch, output.element_bytes, output.halves)


@dataclass(frozen=True)
class Budget:
    """The space that one operation has for its inputs."""

    staged: frozenset[int]
    """The inputs that are in memory, and so come a tile at a time."""
    tile_bytes: int
    """The most for one input tile, which leaves space to load the next behind it."""
    most_columns: int = 0
    """Bytes of each row that may be loaded at once, for this stripe and the next ones."""

    def allows(self, piece: Piece) -> bool:
        """Whether one job can have all of the piece's input before it."""
        return all(
            self._holds(factor, factor.input_tile())
            if factor.term.operand.source in self.staged
            else factor.in_reach(factor.term.layout.row_pitch)
            for factor in piece.factors
        )

    def to_load(self, piece: Piece, shared: InputTile | None = None) -> InputTile | None:
        """The input tile for a piece: one that other pieces can use too, if there is space."""
        if piece.term.operand.source not in self.staged:
            return None
        if shared and self._holds(piece, shared):
            return shared
        whole_pixels = piece.input_tile(whole_pixels=True)
        return whole_pixels if self._holds(piece, whole_pixels) else piece.input_tile()

    def widened(self, piece: Piece, tile: InputTile) -> InputTile:
        """The tile with all that as many further stripes need as have space."""
        rows, columns = len(tile.planes) * len(tile.rows), piece.windows.columns
        most = min(self.most_columns, self.tile_bytes // rows - 1)
        stripe = ceil_div(len(columns), piece.mapping.pixels) * piece.mapping.pixels
        for further in range(most // max(piece.strips * piece.strip_step, 1), 0, -1):
            later = Area(piece.windows.rows, range(columns.start, columns.stop + further * stripe))
            right = replace(piece, windows=later).input_tile().columns.stop
            wider = replace(tile, columns=range(tile.columns.start, max(right, tile.columns.stop)))
            if len(wider.columns) <= most and self._holds(piece, wider):
                return wider
        return tile

    def _holds(self, piece: Piece, tile: InputTile) -> bool:
        return tile.size <= self.tile_bytes and piece.in_reach(len(tile.columns))


@dataclass(frozen=True)
class Tiling:
    """How one operation is cut. A slab is some of its channels."""

    budget: Budget
    channels: range
    slabs: list[range]
    rows: list[range]
    width: int
    slabs_first: bool = False
    """Whether a slab is finished before the next begins, or else a rectangle."""

    @property
    def largest(self) -> Area:
        return Area(self.rows[0], range(self.width))

    def tiles(self, columns: range, first_channel: int = 0) -> list[Tile]:
        """Those of one stripe, in order. `first_channel` is that of its cascade's slab."""
        slabs = [range(it.start + first_channel, it.stop + first_channel) for it in self.slabs]
        slabs = list(filter(None, (overlap(slab, self.channels) for slab in slabs)))
        cuts = (columns[at : at + self.width] for at in range(0, len(columns), self.width))
        areas = [Area(*pair) for pair in product(self.rows, cuts)]
        if self.slabs_first:
            return [Tile(area, slab) for slab in slabs for area in areas]
        return [Tile(area, slab) for area in areas for slab in slabs]

    def __str__(self) -> str:
        size = f"{len(self.rows[0])}x{self.width}x{len(self.slabs[0])}"
        return f"tiles of {size}" + ", a slab at a time" * self.slabs_first


@dataclass(frozen=True)
class Source:
    """A tile of an input, lying at `address` in the feature map."""

    address: int
    tile: InputTile

    def bytes(self, move: Offset) -> int:
        return move.planes * self.tile.plane_bytes + move.bytes


@dataclass(frozen=True)
class Destination:
    """A tile of an output, lying at `address` in the feature map or the outbound buffer."""

    address: int
    tile: Tile
    layout: Layout
    outbound: bool
    beats: range
    """Those of its memory that writing it may touch."""

    def of(self, y: _Index, x: _Index, channel: _Index) -> _Index:
        """The address of an element."""
        layout, area = self.layout, self.tile.area
        plane, within = divmod(channel - self.tile.channels.start, layout.plane_channels)
        return (
            self.address
            + plane * layout.plane_pitch
            + (y - area.rows.start) * layout.row_pitch
            + (x - area.columns.start) * layout.pixel_pitch
            + within * layout.element_bytes
        )


class Results(NamedTuple):
    """What a job is meant to write: the elements of `piece`, in `destination`."""

    piece: Piece
    destination: Destination

    @property
    def tensor(self) -> int:
        return self.piece.mapping.operation.output

    def elements(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The address on chip of each one's lowest byte, and its index in the flattened tensor."""
        piece, area = self.piece, self.piece.block.part.area
        channels = np.arange(*map(piece.block.channel, (piece.groups.start, piece.groups.stop)))
        operation, further = piece.mapping.operation, 0 * channels
        if operation.spread > 1:
            further, channels = np.divmod(channels, self.destination.layout.pixel_pitch)
        further, channels = (it[channels < operation.shape[2]] for it in (further, channels))
        rows, columns = np.array(area.rows), np.array(area.columns)
        y, x, channel = np.ix_(rows[piece.windows.rows], columns[piece.windows.columns], channels)
        x = x + further
        indices = np.ravel_multi_index((y, x, channel), operation.shape)
        return self.destination.of(y, x, channel).ravel(), np.ravel(indices)
