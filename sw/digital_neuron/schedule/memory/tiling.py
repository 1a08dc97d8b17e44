"""Pass: cut each operation into tiles that fit the partial-sum slots and the on-chip buffers."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from math import lcm

from digital_neuron.schedule.buffers import Allocation, Cascade
from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.layout import ALIGNMENT, Layout
from digital_neuron.schedule.mapping import Block, Mapping
from digital_neuron.schedule.operations import Area
from digital_neuron.schedule.pieces import Piece, even_cuts, largest
from digital_neuron.schedule.tiles import SHORT_ROW, Budget, Tile, Tiling
from dn_models.geometry import BEAT, TABLE_BEAT_CLOCKS, TABLES, ceil_div, round_up
from dn_models.isa import Job

MAX_POSITIONS = 512
"""With the longest fill and skip, a strip of so many results still fits a job's y count."""
_LONG_ROW = SHORT_ROW + 2 * BEAT
"""Bytes. A row that is loaded for several stripes has its own edges besides."""


def choose_tiles(
    mappings: Sequence[Mapping],
    cascades: Sequence[Cascade],
    allocation: Allocation,
    cost: CostModel,
    ring_rows: int | None,
) -> list[Tiling]:
    """A tiling for each operation. Weights stream through `ring_rows` rows, unless all stay."""
    tilings = []
    known: dict[Hashable, Tiling] = {}
    for cascade in cascades:
        chain = cascade.chain
        staged = {
            index: frozenset(mappings[index].operation.sources).intersection(allocation.in_memory)
            for index in chain.operations
        }
        layouts = (allocation.layouts[it] for sources in staged.values() for it in sources)
        # A tile may have a few rows twice, and the ring loses some space where it wraps.
        rows = sum(layout.planes * layout.shape[0] for layout in layouts) * 9 // 8
        most = min(len(cascade.staging) // max(rows, 1), _LONG_ROW) * bool(chain.progress)
        for place, index in enumerate(chain.operations):
            operation = mappings[index].operation
            width = chain.progress[place].width if chain.progress else operation.shape[1]
            # Both factors of a product are on chip at once.
            shares = 4 if operation.multiplied else 2
            budget = Budget(staged[index], len(cascade.staging) // shares, most)
            outbound = allocation.buffers[operation.output].region is not None
            output = allocation.layouts[operation.output]
            mapping, slab = mappings[index], chain.slabs[0] if chain.slabs else None
            # The steps of a cell are cut alike, unless space for their inputs is short.
            inputs = tuple(
                (allocation.layouts[it], it in budget.staged) for it in operation.sources
            )
            is_short = sum(layout.size * waits for layout, waits in inputs) > budget.tile_bytes // 2
            coefficients = (mapping.weight_rows, *(block.tables for block in mapping.blocks))
            ends = (width, slab, output, outbound)
            key = index if is_short else (operation.form, inputs, coefficients, ends)
            if key not in known:
                tiler = _Tiler(mapping, width, output, outbound, budget, cost, ring_rows)
                known[key] = tiler.best(slab)
            tilings.append(replace(known[key], budget=budget))
    return tilings


class _Fit(IntEnum):
    """How well a tile fits, best first."""

    WELL = 0
    IN_PIECES = 1  # its input must come a few passes at a time
    BARELY = 2  # one pass's input leaves no space to load the next
    NOT = 3


class _Tiler:
    """Tiles a stripe of one operation."""

    def __init__(
        self,
        mapping: Mapping,
        width: int,
        output: Layout,
        outbound: bool,
        budget: Budget,
        cost: CostModel,
        ring_rows: int | None,
    ) -> None:
        self._mapping, self._width, self._output, self._outbound = mapping, width, output, outbound
        self._budget, self._cost, self._ring_rows = budget, cost, ring_rows
        self._channels = range(output.planes * output.plane_channels)
        self._height, hardware = mapping.operation.shape[0], cost.hardware
        # Blocks that loop alike need the same space, so one of each kind is enough to try.
        self._blocks = list({_kind(block): block for block in mapping.blocks}.values())
        self._groups: Counter[tuple[int, int]] = Counter()
        """By the rows and columns that their part has."""
        for block in mapping.blocks:
            self._groups[len(block.part.area.rows), len(block.part.area.columns)] += block.groups
        self._steps = sum(
            Piece.whole(mapping, block, term, _windows(block, self._height, width), groups).steps
            for block in mapping.blocks
            for groups in [range(block.groups)]
            for term in block.terms
        )
        one_pass = all(block.jobs == block.terms[0].nest.passes == 1 for block in self._blocks)
        one_pass &= not mapping.operation.multiplied
        self._positions = MAX_POSITIONS if one_pass else min(hardware.slots, MAX_POSITIONS)
        self._table_sets = {block.tables for block in mapping.blocks}
        self._known: dict[tuple[int, int], list[list[Piece]]] = {}
        self._input_fits: dict[tuple[int, int], _Fit] = {}

    def best(self, within: range | None) -> Tiling:
        """Of all its channels, or of one slab of its cascade."""
        options = (
            self._priced(slabs, width) for slabs in self._slabs(within) for width in self._widths()
        )
        return min(options, key=lambda option: option[:2])[2]

    def _slabs(self, within: range | None) -> Iterator[list[range]]:
        """Ways to cut the channels: not at all, then finer and finer down to 32."""
        output, rows = self._output, self._mapping.weight_rows
        channels = within or self._channels
        size = min(output.plane_channels, len(channels)) if self._outbound else len(channels)
        # Slabs pay only where something is too large to wait on chip.
        crowded = self._outbound or len(self._table_sets) > TABLES
        crowded |= self._ring_rows is not None and rows > self._ring_rows * 7 // 8 and not within
        while True:
            yield [channels[start : start + size] for start in range(0, len(channels), size)]
            if size <= ALIGNMENT or not crowded:
                return
            size = round_up(size // 2, ALIGNMENT)

    def _widths(self) -> Iterator[int]:
        """Widest first. A stored tile must start on a beat."""
        step = self._mapping.pixels * self._mapping.operation.spread
        grain = lcm(step, self._output.beat_columns if self._outbound else 1)
        strips = min(ceil_div(self._width, grain), self._positions * self._widest_step)
        while strips:
            yield len(even_cuts(range(self._width), strips * grain, grain)[0])
            strips = min(strips - 1, strips * 3 // 4)

    @property
    def _widest_step(self) -> int:
        return max(block.part.area.columns.step for block in self._blocks)

    def _priced(self, slabs: list[range], width: int) -> tuple[_Fit, float, Tiling]:
        """Make the tiles as tall as fit, and price them."""
        cost, slab = self._cost, slabs[0]
        # A product's job steps from one factor to the other where any other goes down a strip.
        tallest = 1 if self._mapping.operation.multiplied else self._height
        most = largest(tallest, lambda rows: not self._fit(rows, width, slab))
        rows = even_cuts(range(self._height), most)
        columns = ceil_div(self._width, width)
        areas = len(rows) * columns
        pieces = max(self._pieces(len(rows[0]), width), key=self._input_bytes)

        inputs = areas * self._input_bytes(pieces) / BEAT
        by_area = inputs + self._coefficient_beats(areas, 1)
        by_slab = inputs * len(slabs) + self._coefficient_beats(areas, len(slabs))
        visits = sum(n * min(y, len(rows)) * min(x, columns) for (y, x), n in self._groups.items())
        lost = visits * sum(map(_lost_clocks, pieces)) + areas * len(slabs) * Job.BEATS
        if len(self._mapping.operation.parts) > 1:  # each part has jobs of its own in each tile
            lost += visits * cost.hidden(Job.BEATS)
        if self._outbound and len(slab) < self._output.plane_channels:
            # Some channels of some columns take a store for each row.
            lost += areas * len(slabs) * len(rows[0]) * (1 < width < self._output.shape[1])
        price = lost + cost.clocks(self._steps, min(by_area, by_slab))
        tiling = Tiling(self._budget, self._channels, slabs, rows, width, by_slab < by_area)
        return self._fit(len(rows[0]), width, slab), price, tiling

    def _coefficient_beats(self, areas: int, slabs: int) -> float:
        """What a slab needs comes once if it can wait on chip, and otherwise for every area."""
        hardware, rows, sets = self._cost.hardware, self._mapping.weight_rows, self._table_sets
        tables = sum(len(set(tables)) for tables in sets) * hardware.table_beats * TABLE_BEAT_CLOCKS
        beats = tables * (1 if len(sets) <= TABLES * slabs else areas)
        if self._ring_rows is not None:
            stay = rows <= self._ring_rows * 7 // 8 * slabs
            beats += rows * hardware.weight_beats * (1 if stay else areas)
        return beats

    def _pieces(self, rows: int, width: int) -> list[list[Piece]]:
        """Each kind of block's work on one group of a tile."""
        if (rows, width) not in self._known:
            self._known[rows, width] = [
                [
                    factor
                    for term in block.terms
                    for factor in Piece.whole(self._mapping, block, term, windows, range(1)).factors
                ]
                for block in self._blocks
                for windows in [_windows(block, rows, width)]
            ]
        return self._known[rows, width]

    def _fit(self, rows: int, width: int, slab: range) -> _Fit:
        if self._outbound:
            stored = Tile(Area(range(rows), range(width)), slab).buffer(self._output)
            if stored.size > self._cost.hardware.out_bytes // 2:
                return _Fit.NOT
        if (rows, width) not in self._input_fits:
            self._input_fits[rows, width] = self._input_fit(rows, width)
        return self._input_fits[rows, width]

    def _input_fit(self, rows: int, width: int) -> _Fit:
        budget, by_block = self._budget, self._pieces(rows, width)
        if max(first.strips * first.results for first, *_ in by_block) > self._positions:
            return _Fit.NOT
        fit = _Fit.WELL
        if max(map(self._input_bytes, by_block)) > budget.tile_bytes:
            fit = _Fit.IN_PIECES
        for piece in (piece for pieces in by_block for piece in pieces):
            pitch = piece.term.layout.row_pitch
            if fit == _Fit.WELL and piece.in_reach(pitch):
                continue
            one_pass = replace(piece, lines=range(1), taps=range(1), depths=range(1))
            if piece.term.operand.source in budget.staged:
                tile = one_pass.input_tile(clipped=False)
                pitch = len(tile.columns)
                if tile.size > budget.tile_bytes:
                    fit = _Fit.BARELY
            if not one_pass.in_reach(pitch):
                fit = _Fit.BARELY
        return fit

    def _input_bytes(self, pieces: list[Piece]) -> int:
        staged = (piece for piece in pieces if piece.term.operand.source in self._budget.staged)
        tiles = {(it.term.operand.source, it.input_tile(whole_pixels=True)) for it in staged}
        return sum(tile.size for _, tile in tiles)


def _kind(block: Block) -> tuple[object, ...]:
    area = block.part.area
    loops = ((it.operand.source, it.operand.window.stride, it.nest) for it in block.terms)
    return (len(area.rows), area.rows.step, len(area.columns), area.columns.step, *loops)


def _windows(block: Block, rows: int, width: int) -> Area:
    """The most that a block has in a tile, taken from the middle, where no edge clips its input."""

    def middle(every: range, size: int) -> range:
        count = min(ceil_div(size, every.step), len(every))
        return range((len(every) - count) // 2, (len(every) + count) // 2)

    return Area(middle(block.part.area.rows, rows), middle(block.part.area.columns, width))


def _lost_clocks(piece: Piece) -> float:
    """Clocks spent filling the X-bus, or waiting because the job is shorter than its fetch."""
    nest, stride = piece.term.nest, piece.term.operand.window.stride[0]
    filling = piece.passes * piece.strips * max(nest.rows - stride, 0) * nest.sweeps
    return filling + max(Job.BEATS - piece.steps, 0)
