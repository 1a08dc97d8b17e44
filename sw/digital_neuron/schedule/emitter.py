"""Go through the stages tile by tile, and emit the jobs, loads and stores of each."""

from collections.abc import Iterator
from dataclasses import replace

from digital_neuron.errors import UserError
from digital_neuron.schedule.coefficients import Coefficients
from digital_neuron.schedule.hardware import BEAT, Hardware, ceil_div
from digital_neuron.schedule.hazards import Cells, Gaps, Space, Tasks
from digital_neuron.schedule.isa import Job, Load, Region, Store, Transfer, max_count
from digital_neuron.schedule.jobs import Destination, Source, job_for
from digital_neuron.schedule.mapping import Block, Mapped
from digital_neuron.schedule.operands import Area, overlap
from digital_neuron.schedule.pieces import Box, Piece, even_cuts, largest
from digital_neuron.schedule.placement import Home, Placement
from digital_neuron.schedule.ring import Ring
from digital_neuron.schedule.tiling import Room, Tile, tiles

MAX_JOB_STEPS = 2**16
"""Far below the watchdog's default, which sees no progress while a job runs."""


class Emitter:
    """Call `stage` for each stage in turn, then read `tasks`."""

    def __init__(
        self, placement: Placement, coefficients: Coefficients, hardware: Hardware
    ) -> None:
        self._homes, self._coefficients, self._hardware = placement.homes, coefficients, hardware
        self.tasks = Tasks(
            {
                Space.FEATURES: hardware.fmap_bytes // BEAT,
                Space.OUTBOUND: hardware.out_bytes // BEAT,
                Space.SCRATCH: placement.scratch_bytes // BEAT,
                **{bank.space: bank.capacity for bank in coefficients.banks},
            }
        )
        self._gaps = Gaps(hardware.fmap_bytes)
        self._staging = Ring(range(hardware.fmap_bytes))
        self._outbound = Ring(range(hardware.out_bytes))
        self._input_beats = 0  # of an input that lives on chip, loaded so far
        self._layer = 0

    def stage(self, mapped: Mapped, staging: range, ease_in: bool, ease_out: bool) -> None:
        """Easing cuts the first or last tile finer: less to load before it, or to store after."""
        stage, home = mapped.stage, self._homes[mapped.stage.output]
        self._layer = stage.layer
        self._staging.move(staging)
        staged = frozenset(s for s in stage.sources if self._homes[s].region is not None)
        weights = self._coefficients.weights
        ring_rows = None if weights.resident else weights.ring_rows
        outbound = home.region is not None
        room = Room(self._hardware, home.layout, outbound, staged, len(staging) // 2, ring_rows)
        all_tiles = tiles(mapped, room)
        largest_area = all_tiles[0].area
        if ease_in:
            all_tiles[:1] = all_tiles[0].bands()
        if ease_out:
            all_tiles[-1:] = all_tiles[-1].bands()
        for tile in all_tiles:
            destination = self._destination(tile, home)
            for block in mapped.blocks:
                for chain in self._chains(mapped, block, tile, largest_area, room):
                    for index, (piece, box) in enumerate(chain):
                        self._job(piece, box, destination, index > 0, index == len(chain) - 1)
            if outbound:
                self._store(destination, home)

    def _chains(
        self, mapped: Mapped, block: Block, tile: Tile, largest_area: Area, room: Room
    ) -> Iterator[list[tuple[Piece, Box | None]]]:
        """Runs of jobs that share slots: the first starts from the bias, the last writes."""
        first, size = block.channel(0), len(block.filters)
        groups = range(
            *(ceil_div(end - first, size) for end in (tile.channels.start, tile.channels.stop))
        )
        groups, area = overlap(groups, range(block.groups)), tile.area & block.part.area
        if not groups or not area:
            return
        # Counted on the largest tile, so that every tile asks for the same cuts of the weights.
        usual = Piece.whole(mapped, block, block.terms[0], largest_area, groups)
        sharing_slots = max(self._hardware.slots // (usual.strips * usual.results), 1)

        # A last strip with pixels missing needs a mask of its own.
        whole_strips = len(area.columns) // mapped.pixels * mapped.pixels
        for columns in filter(None, (area.columns[:whole_strips], area.columns[whole_strips:])):
            every = [
                Piece.whole(mapped, block, term, Area(area.rows, columns), groups)
                for term in block.terms
            ]
            limit = len(groups) if len(every) == 1 else min(len(groups), sharing_slots)
            for some in even_cuts(groups, self._most_groups(every, limit, room)):
                yield [
                    job for piece in every for job in self._cut(replace(piece, groups=some), room)
                ]

    def _most_groups(self, pieces: list[Piece], limit: int, room: Room) -> int:
        def fit(count: int) -> bool:
            some = (replace(piece, groups=piece.groups[:count]) for piece in pieces)
            return all(self._fits(piece) and _has_room(piece, room) for piece in some)

        return largest(min(limit, self._coefficients.params.rows_per_job), fit)

    def _fits(self, piece: Piece) -> bool:
        return (
            len(piece.weight_rows) <= self._coefficients.weights.rows_per_job
            and piece.steps <= MAX_JOB_STEPS
            and piece.passes <= max_count(Job, "taps")
        )

    def _cut(self, piece: Piece, room: Room) -> Iterator[tuple[Piece, Box | None]]:
        """The jobs of a piece, each with the box to load. They share boxes where they can."""
        # Several groups were put together because they fit, and are never cut.
        alone = len(piece.groups) == 1
        for boxed in piece.split(lambda some: not alone or _has_room(some, room)):
            box = None
            if piece.term.operand.source in room.staged:
                box = boxed.box(whole_pixels=True)
                box = box if box.size <= room.box_bytes else boxed.box()
            yield from ((job, box) for job in boxed.split(self._fits))

    def _job(
        self, piece: Piece, box: Box | None, destination: Destination, resume: bool, finish: bool
    ) -> None:
        reads = self._coefficients.needed_by(piece, finish, self._load)
        source, cells = self._on_chip(piece) if box is None else self._staged(piece, box)
        job = job_for(
            piece, source, destination, reads[0][1].start, reads[1][1].start, resume, finish
        )
        job = replace(job, gap=self._gaps.before(job, piece.span))
        space = Space.OUTBOUND if destination.outbound else Space.FEATURES
        written = (space, _beats(destination.address, destination.layout.size if finish else 0))
        self.tasks.add(job, self._layer, [*reads, (Space.FEATURES, cells)], [written])

    def _on_chip(self, piece: Piece) -> tuple[Source, range]:
        tensor, layout, used = piece.term.operand.source, piece.term.layout, piece.box()
        address = self._homes[tensor].address
        if not used.size:
            return Source(address, used), range(0)
        # A window over a whole image may see it as one row, so count bytes and not rows.
        end = used.planes[-1] * layout.plane_pitch + used.rows[-1] * layout.row_pitch
        end += used.columns.stop
        if tensor == 0:
            self._load_input(end)
        whole = Box(range(layout.planes), range(layout.shape[0]), range(layout.row_pitch))
        return Source(address, whole), _beats(address, end)

    def _load_input(self, end: int) -> None:
        """Load the input as it is needed, so that the first job need not wait for all of it."""
        first, self._input_beats = self._input_beats, max(self._input_beats, ceil_div(end, BEAT))
        if count := self._input_beats - first:
            local = self._homes[0].address // BEAT + first
            load = Load(region=Region.INPUT, offset=first, beats=count, local=local)
            self._load(load, (Space.FEATURES, range(local, local + count)))

    def _staged(self, piece: Piece, box: Box) -> tuple[Source, range]:
        tensor, layout = piece.term.operand.source, piece.term.layout
        if box.size > len(self._staging.cells):
            raise UserError("a single step of it needs more input than the feature map can hold")
        if not box.size:
            return Source(0, box), range(0)
        home = self._homes[tensor]
        place, fresh = self._staging.place((tensor, layout, box), box.size)
        for plane, address in zip(box.planes, place[:: box.plane_bytes], strict=True):
            if fresh:
                offset = plane * layout.plane_pitch + box.rows.start * layout.row_pitch
                shape = (len(box.rows), len(box.columns), layout.row_pitch)
                load = _transfer(Load, home, offset + box.columns.start, address, *shape)
                self._load(load, (Space.FEATURES, _beats(address, box.plane_bytes)))
        return Source(place.start, box), _beats(place.start, box.size)

    def _load(self, load: Transfer, cells: Cells) -> None:
        self.tasks.add(load, self._layer, _in_scratch(load), [cells])

    def _destination(self, tile: Tile, home: Home) -> Destination:
        if home.region is None:
            height, width, channels = home.layout.shape
            whole = Tile(Area(range(height), range(width)), range(channels))
            return Destination(home.address, whole, home.layout, outbound=False)
        layout = tile.buffer(home.layout)
        place, _ = self._outbound.place(object(), layout.size)
        return Destination(place.start, tile, layout, outbound=True)

    def _store(self, destination: Destination, home: Home) -> None:
        tile, local, far = destination.tile, destination.layout, home.layout
        height, width, _ = local.shape
        plane, channel = divmod(tile.channels.start, far.plane_channels)
        offset = plane * far.plane_pitch + tile.area.rows.start * far.row_pitch
        offset += tile.area.columns.start * far.pixel_pitch + channel * far.element_bytes
        if local.pixel_pitch == far.pixel_pitch:
            shapes = [(height, local.row_pitch, far.row_pitch)]
        elif width == far.shape[1]:
            shapes = [(height * width, local.pixel_pitch, far.pixel_pitch)]
        else:
            shapes = [(width, local.pixel_pitch, far.pixel_pitch)] * height
        for row, shape in enumerate(shapes):
            address = destination.address + row * local.row_pitch
            store = _transfer(Store, home, offset + row * far.row_pitch, address, *shape)
            read = (Space.OUTBOUND, _beats(address, store.rows * store.beats * BEAT))
            self.tasks.add(store, self._layer, [read], _in_scratch(store))


def _has_room(piece: Piece, room: Room) -> bool:
    return piece.term.operand.source not in room.staged or piece.box().size <= room.box_bytes


def _beats(address: int, size: int) -> range:
    return range(address // BEAT, ceil_div(address + size, BEAT))


def _transfer(
    kind: type[Transfer], home: Home, offset: int, local: int, rows: int, size: int, stride: int
) -> Transfer:
    """`rows` rows of `size` bytes. Rows that lie end to end go as one, in long bursts."""
    assert home.region is not None
    if size == stride or rows == 1:
        rows, size, stride = 1, rows * size, 0
    return kind(
        region=home.region,
        offset=(home.address + offset) // BEAT,
        beats=size // BEAT,
        rows=rows,
        stride=stride // BEAT,
        local=local // BEAT,
    )


def _in_scratch(transfer: Transfer) -> list[Cells]:
    cells = range(transfer.offset, transfer.offset + transfer.extent)
    return [(Space.SCRATCH, cells)] if transfer.region == Region.SCRATCH else []
