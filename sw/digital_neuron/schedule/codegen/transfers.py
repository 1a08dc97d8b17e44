"""The loads and stores that put each job's data before it, and take its results away."""

from collections import Counter
from dataclasses import replace
from itertools import product

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.buffers import Allocation, Buffer, Cascade
from digital_neuron.schedule.codegen.banks import Ring, RowBank, TableSets, load_from_image
from digital_neuron.schedule.codegen.coefficients import Coefficients
from digital_neuron.schedule.codegen.hazards import Space, Tasks
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Block, Term
from digital_neuron.schedule.operations import Area
from digital_neuron.schedule.pieces import InputTile, Piece, even_cuts
from digital_neuron.schedule.tiles import SHORT_ROW, Budget, Destination, Source, Tile
from dn_models.geometry import BEAT, Hardware, ceil_div
from dn_models.isa import Load, Region, Store, Target, Transfer

_LOAD_ROWS = 32
"""The most in one load of features. A fetch of instructions waits until a load has asked for its
last row, and nothing starts meanwhile."""


class CoefficientLoader:
    """Says where a piece's weights, parameters and tables are, and loads them if need be."""

    def __init__(
        self,
        tasks: Tasks,
        allocation: Allocation,
        coefficients: Coefficients,
        hardware: Hardware,
        kept_rows: int,
        kept_params: int,
    ) -> None:
        self._tasks, self._buffers, self._hardware = tasks, allocation.buffers, hardware
        self._weights = RowBank(Target.WEIGHTS, coefficients.weights, hardware.w_rows, kept_rows)
        self._params = RowBank(Target.PARAMS, coefficients.params, hardware.param_rows, kept_params)
        self._tables = TableSets(coefficients.tables)
        self.setup = [*self._weights.setup(), *self._params.setup()]
        """The loads that a warm run skips."""
        if self._tables.all_fit:
            for block in coefficients.tables.rows_of:
                self.setup += self._tables.place(block)[1]

    def rows_per_job(self, term: Term) -> int:
        source = term.operand.weights_from
        if source is not None and term.operand.footprint.depthwise:
            return 1  # A gate's rows have only just been made, so each is used as soon as it comes.
        first = self._weights.section.rows_of.get(term, range(0)).start
        return self._weights.rows_per_job(source, first)

    def groups_per_job(self, block: Block) -> int:
        first = self._params.section.rows_of[block].start
        return self._params.rows_per_job(block.part.bias_from, first)

    def has_weights(self, piece: Piece) -> bool:
        """Whether they are in the ring already."""
        rows = self._weight_rows(piece)
        return self._weights.find(piece.term.operand.weights_from, rows)[1] == len(rows)

    def weights(self, piece: Piece) -> range:
        if not (rows := self._weight_rows(piece)):
            return rows
        bank, source = self._weights, piece.term.operand.weights_from
        local, held = bank.place(source, rows)
        if rows := rows[held:]:
            if source is None:
                load = load_from_image(bank.target, bank.section, rows, local[held])
            else:
                beats = self._hardware.weight_beats
                load = self._from_scratch(bank, source, rows.start, beats, len(rows), local[held])
            self._tasks.add_load(load, Space.WEIGHTS, local[held:])
        return local

    def params(self, piece: Piece) -> range:
        bank, source = self._params, piece.block.part.bias_from
        rows = _moved(piece.groups, bank.section.rows_of[piece.block].start)
        first = piece.block.part.first_bias_row + self._groups_before(piece.block)
        computed = range(0) if source is None else _moved(piece.groups, first)
        local, held = bank.place(source, computed or rows)
        if rows[held:]:
            load = load_from_image(bank.target, bank.section, rows[held:], local[held])
            self._tasks.add_load(load, Space.PARAMS, local[held:])
        if source is not None:  # Each of these stops after a row's biases, and leaves its scales.
            for row, at in zip(computed[held:], local[held:], strict=True):
                load = self._from_scratch(bank, source, row, self._hardware.bias_beats, 1, at)
                self._tasks.add_load(load, Space.PARAMS, range(at, at + 1))
        return local

    def tables(self, block: Block) -> range:
        local, loads = self._tables.place(block)
        for load in loads:
            self._tasks.add_load(load, Space.TABLE, range(load.local, load.local + 1))
        return local

    def _weight_rows(self, piece: Piece) -> range:
        if piece.term.times:
            return range(0)
        if piece.term.operand.weights_from is not None:
            before = self._groups_before(piece.block) * piece.term.nest.passes
            return _moved(piece.weight_rows, piece.term.operand.first_row + before)
        return _moved(piece.weight_rows, self._weights.section.rows_of[piece.term].start)

    def _groups_before(self, block: Block) -> int:
        """Those of its part. Computed rows are for groups that end where a line of results does."""
        line = self._hardware.line
        return block.channel(0) // line - block.part.first_channel // line

    def _from_scratch(
        self, bank: RowBank, tensor: int, first: int, row_beats: int, rows: int, local: int
    ) -> Load:
        buffer, start = self._buffers[tensor], first * row_beats
        assert buffer.region is not None
        return Load(
            target=bank.target,
            region=buffer.region,
            offset=buffer.address // BEAT + start,
            beats=min(rows * row_beats, buffer.size // BEAT - start),
            local=local,
        )


class FeatureMover:
    """Says where a piece's input and results lie on chip, and moves those that live in memory."""

    def __init__(self, tasks: Tasks, allocation: Allocation, hardware: Hardware) -> None:
        self._tasks, self._buffers = tasks, allocation.buffers
        self._staging: Ring[tuple[int, int, Layout, InputTile]] = Ring(range(hardware.fmap_bytes))
        self._outbound: Ring[object] = Ring(range(hardware.out_bytes))
        self._origins = {tensor: buffer.address for tensor, buffer in self._buffers.items()}
        """Where column 0 of each tensor is, or would be."""
        self._inputs = allocation.inputs
        self._input_beats: Counter[tuple[int, int]] = Counter()
        """Of each half of an input that lives on chip, loaded so far."""

    def begin_cascade(self, cascade: Cascade) -> None:
        # Slabs go through the same input tiles again, so those should not have to wrap.
        self._staging.move(cascade.staging, rewind=bool(cascade.chain.slabs))

    def begin_stripe(self, tensor: int, column: int, channel: int) -> None:
        """A tensor's next results start at this column, in a slab from this channel on."""
        buffer = self._buffers[tensor]
        if buffer.rolling:
            layout = buffer.layout
            before = channel // layout.plane_channels * layout.plane_pitch
            before += column * layout.pixel_pitch * buffer.transient
            self._origins[tensor] = buffer.address - before

    def source(
        self, piece: Piece, half: int, tile: InputTile | None, budget: Budget
    ) -> tuple[Source, range]:
        """One half of the piece's input, and the beats of the feature map that it may read."""
        if tile is None:
            return self._resident(piece, half)
        if tile.size and len(tile.columns) < min(budget.most_columns, SHORT_ROW):
            tile = self._held(piece, half, tile) or budget.widened(piece, tile)
        return self._staged(piece, half, tile)

    def destination(self, tensor: int, tile: Tile) -> Destination:
        buffer = self._buffers[tensor]
        if buffer.region is None:
            shape, beats = buffer.layout.shape, _beats(buffer.address, buffer.size)
            whole = Tile(Area.of(shape), range(shape[2]))
            return Destination(self._origins[tensor], whole, buffer.layout, False, beats)
        layout = tile.buffer(buffer.layout)
        place, _ = self._outbound.place(object(), layout.size)
        return Destination(place.start, tile, layout, True, _beats(place.start, layout.size))

    def store(self, tensor: int, destination: Destination) -> None:
        buffer = self._buffers[tensor]
        tile, local, far = destination.tile, destination.layout, buffer.layout
        height, width, _ = local.shape
        plane, channel = divmod(tile.channels.start, far.plane_channels)
        offset = plane * far.plane_pitch + tile.area.rows.start * far.row_pitch
        offset += tile.area.columns.start * far.pixel_pitch + channel * far.element_bytes
        if local.pixel_pitch == far.pixel_pitch:
            shapes = [(height, local.row_pitch, far.row_pitch)]
        elif width == 1:
            shapes = [(height, local.pixel_pitch, far.row_pitch)]
        elif width == far.shape[1]:
            shapes = [(height * width, local.pixel_pitch, far.pixel_pitch)]
        else:
            shapes = [(width, local.pixel_pitch, far.pixel_pitch)] * height
        for half, (row, shape) in product(range(far.halves), enumerate(shapes)):
            address = destination.address + half * local.half_pitch + row * local.row_pitch
            start = offset + half * far.half_pitch + row * far.row_pitch
            store = _transfer(Store, buffer, start, address, *shape)
            self._tasks.add_store(store, _beats(address, store.rows * store.beats * BEAT))

    def _resident(self, piece: Piece, half: int) -> tuple[Source, range]:
        tensor, layout, used = piece.term.operand.source, piece.term.layout, piece.input_tile()
        buffer = self._buffers[tensor]
        if not used.size:
            return Source(buffer.address, used), range(0)
        skipped = half * buffer.layout.half_pitch
        if buffer.rolling:
            layout, end = buffer.layout, buffer.size - skipped
        else:  # A window over a whole image may see it as one row, so count bytes and not rows.
            end = used.planes[-1] * layout.plane_pitch + used.rows[-1] * layout.row_pitch
            end += used.columns.stop
        if tensor in self._inputs:
            self._load_input(tensor, skipped, end)
        whole = InputTile(range(layout.planes), range(layout.shape[0]), range(layout.row_pitch))
        return Source(self._origins[tensor] + skipped, whole), _beats(buffer.address + skipped, end)

    def _load_input(self, tensor: int, start: int, size: int) -> None:
        """Load an input as it is needed, so that the first job need not wait for all of it."""
        loaded = self._input_beats[tensor, start]
        if (count := ceil_div(size, BEAT) - loaded) > 0:
            self._input_beats[tensor, start] += count
            far, near = self._inputs[tensor], self._buffers[tensor].address
            offset, local = ((at + start) // BEAT + loaded for at in (far, near))
            self._load(Load(region=Region.INPUT, offset=offset, beats=count, local=local))

    def _held(self, piece: Piece, half: int, tile: InputTile) -> InputTile | None:
        """A tile on chip that has all of this one."""
        wanted = (piece.term.operand.source, half, piece.term.layout)
        found = (it for *key, it in self._staging if tuple(key) == wanted and tile in it)
        return next((it for it in found if piece.in_reach(len(it.columns))), None)

    def _staged(self, piece: Piece, half: int, tile: InputTile) -> tuple[Source, range]:
        tensor, layout = piece.term.operand.source, piece.term.layout
        if tile.size > len(self._staging.cells):
            raise UserError("a single step of it needs more input than the feature map can hold")
        if not tile.size:
            return Source(0, tile), range(0)
        place, fresh = self._staging.place((tensor, half, layout, tile), tile.size)
        for plane, address in zip(tile.planes, place[:: tile.plane_bytes], strict=True):
            if fresh:
                offset = plane * layout.plane_pitch + tile.rows.start * layout.row_pitch
                offset += half * layout.half_pitch + tile.columns.start
                shape = (len(tile.rows), len(tile.columns), layout.row_pitch)
                self._load(_transfer(Load, self._buffers[tensor], offset, address, *shape))
        return Source(place.start, tile), _beats(place.start, tile.size)

    def _load(self, whole: Transfer) -> None:
        for rows in even_cuts(range(whole.rows), _LOAD_ROWS):
            local = whole.local + rows.start * whole.beats
            offset = whole.offset + rows.start * whole.stride
            load = replace(whole, offset=offset, rows=len(rows), local=local)
            self._tasks.add_load(load, Space.FEATURES, range(local, local + len(rows) * load.beats))


def _moved(rows: range, by: int) -> range:
    return range(rows.start + by, rows.stop + by)


def _beats(address: int, size: int) -> range:
    return range(address // BEAT, ceil_div(address + size, BEAT))


def _transfer(
    kind: type[Transfer], buffer: Buffer, offset: int, local: int, rows: int, size: int, stride: int
) -> Transfer:
    """`rows` rows of `size` bytes. Rows that lie end to end go as one, in long bursts."""
    assert buffer.region is not None
    if size == stride or rows == 1:
        rows, size, stride = 1, rows * size, 0
    return kind(
        region=buffer.region,
        offset=(buffer.address + offset) // BEAT,
        beats=size // BEAT,
        rows=rows,
        stride=stride // BEAT,
        local=local // BEAT,
    )
