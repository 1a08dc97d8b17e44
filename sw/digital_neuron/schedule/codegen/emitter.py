"""Pass: go through the cascades stripe by stripe, and emit each tile's jobs, loads and stores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.buffers import Allocation, Cascade
from digital_neuron.schedule.codegen import jobs
from digital_neuron.schedule.codegen.coefficients import Coefficients
from digital_neuron.schedule.codegen.hazards import Gaps, Space, Tasks
from digital_neuron.schedule.codegen.transfers import CoefficientLoader, FeatureMover
from digital_neuron.schedule.mapping import Block, Mapping
from digital_neuron.schedule.operations import Area, BytePass, overlap
from digital_neuron.schedule.pieces import InputTile, Piece, even_cuts, largest
from digital_neuron.schedule.tasks import Queue, Queues
from digital_neuron.schedule.tiles import Budget, Destination, Results, Tile, Tiling
from dn_models.geometry import Hardware, ceil_div
from dn_models.isa import Job, max_count

MAX_JOB_STEPS = 2**16
"""Far below the watchdog's default, which sees no progress while a job runs."""
_MAX_PASSES = max_count(Job, "taps")
_MAX_GROUPS = max_count(Job, "groups")


@dataclass(frozen=True)
class Options:
    """What helps some networks and hurts others."""

    kept_rows: int = 0
    """Rows of the w bank that hold weights for good, even though the others stream."""
    kept_params: int = 0
    """The same for rows of parameters."""
    ease_in: bool = False
    """Cut the first tile finer, so that there is less to load before the first job."""
    fine_input: bool = False
    """Cut all the first operation's tiles finer, so that it keeps closer behind a slow input."""
    ease_out: bool = False
    """Cut the last tile finer, so that there is less to store after the last job."""


def emit(
    cascades: Sequence[Cascade],
    allocation: Allocation,
    mappings: Sequence[Mapping],
    tilings: Sequence[Tiling],
    coefficients: Coefficients,
    hardware: Hardware,
    options: Options,
) -> Queues:
    """Every instruction but END, with what it must wait for."""
    emitter = _Emitter(allocation, coefficients, hardware, options)
    last_user = {mapping.operation.kernels: mapping for mapping in mappings}
    for cascade in cascades:
        emitter.features.begin_cascade(cascade)
        turns = list(_turns(cascade, mappings))
        for turn in turns:
            index, columns, channel = turn
            mapping, tiles = mappings[index], tilings[index].tiles(columns, channel)
            if options.ease_in and cascade is cascades[0] and turn is turns[0]:
                tiles[:1] = tiles[0].bands()
            if options.fine_input and cascade is cascades[0] and index == 0:
                tiles = [band for tile in tiles for band in tile.bands()]
            if options.ease_out and cascade is cascades[-1] and turn is turns[-1]:
                tiles[-1:] = tiles[-1].bands()
            emitter.features.begin_stripe(mapping.operation.output, columns.start, channel)
            more = columns.stop < mapping.operation.shape[1]
            more |= last_user[mapping.operation.kernels] is not mapping
            try:
                emitter.stripe(mapping, tilings[index], tiles, more)
            except UserError as error:
                name = mapping.operation.name
                raise UserError(f"layer {name!r} cannot be scheduled: {error}") from error
    return Queues(emitter.coefficients.setup, emitter.tasks.queues)


def _turns(cascade: Cascade, mappings: Sequence[Mapping]) -> Iterator[tuple[int, range, int]]:
    """Each operation's turns, with the columns that it makes and its slab's first channel."""
    chain = cascade.chain
    if not chain.progress:
        yield chain.operations[0], range(mappings[chain.operations[0]].operation.shape[1]), 0
        return
    for channel in [slab.start for slab in chain.slabs] or [0]:
        each = (map(range, it.starts.tolist(), it.ends.tolist()) for it in chain.progress)
        for stripe in zip(*each, strict=True):
            for index, columns in zip(chain.operations, stripe, strict=True):
                if columns:
                    yield index, columns, channel


class _Emitter:
    def __init__(
        self,
        allocation: Allocation,
        coefficients: Coefficients,
        hardware: Hardware,
        options: Options,
    ) -> None:
        self._hardware, self._gaps = hardware, Gaps(hardware)
        self._spans = coefficients.spans
        self.tasks = Tasks(hardware, allocation)
        self.features = FeatureMover(self.tasks, allocation, hardware)
        self.coefficients = CoefficientLoader(
            self.tasks, allocation, coefficients, hardware, options.kept_rows, options.kept_params
        )

    def stripe(self, mapping: Mapping, tiling: Tiling, tiles: list[Tile], more: bool) -> None:
        """`more` says that further stripes, or later operations, will need the same weights."""
        operation = mapping.operation
        several_areas = len({part.area for part in operation.parts}) > 1
        last_of_slab = {tile.channels: tile for tile in tiles}
        for tile in tiles:
            again = more or tile is not last_of_slab[tile.channels]
            destination = self.features.destination(operation.output, tile)
            work = [it for block in mapping.blocks for it in _work(mapping, block, tile)]
            shared = _shared_tiles(work, tiling) if several_areas else {}
            for pieces in work:
                self.tasks.layer = operation.layer_of(pieces[0].block.part)
                for run in self._runs(pieces, tiling, shared, again):
                    # The halves of 16 bits follow each other, while their weights are on chip.
                    each = [
                        (*it, bytes_) for it in run for bytes_ in it[0].term.operand.byte_passes
                    ]
                    for index, (piece, loaded, byte_pass) in enumerate(each):
                        to = destination if index == len(each) - 1 else None
                        self._job(piece, loaded, byte_pass, tiling.budget, index > 0, to)
            if destination.outbound:
                self.features.store(operation.output, destination)

    def _runs(
        self, pieces: list[Piece], tiling: Tiling, shared: dict[int, InputTile], again: bool
    ) -> Iterator[list[tuple[Piece, InputTile | None]]]:
        """Runs of jobs that share slots, each with the input tile that it needs loaded.

        The first starts from the bias, and the last writes. `again` says that a later tile will
        need the same weights.
        """
        first, budget = pieces[0], tiling.budget
        limit = min(len(first.groups), self.coefficients.groups_per_job(first.block), _MAX_GROUPS)
        if first.block.jobs > 1:
            # Counted on the largest tile, so that every tile asks for the same cuts of the weights.
            usual = replace(first, windows=tiling.largest)
            limit = min(limit, max(self._hardware.slots // (usual.strips * usual.results), 1))

        # Short jobs start before all their weights have come, and free them sooner when done.
        settled = again and all(map(self.coefficients.has_weights, pieces))

        def fits(piece: Piece) -> bool:
            few_rows = len(piece.weight_rows) <= self.coefficients.rows_per_job(piece.term)
            countable = piece.steps <= MAX_JOB_STEPS and piece.passes <= _MAX_PASSES
            return countable and (settled or few_rows)

        def with_groups(groups: range) -> list[Piece]:
            return pieces if groups == first.groups else [replace(p, groups=groups) for p in pieces]

        def fit(count: int) -> bool:
            return all(fits(p) and budget.allows(p) for p in with_groups(first.groups[:count]))

        for groups in even_cuts(first.groups, largest(limit, fit)):
            run = []
            for piece in with_groups(groups):
                # Several groups were put together because they fit, and are never cut.
                for some in piece.split(budget.allows) if len(groups) == 1 else [piece]:
                    loaded = budget.to_load(some, shared.get(some.term.operand.source))
                    run += [(job, loaded) for job in some.split(fits)]
            yield run

    def _job(
        self,
        piece: Piece,
        loaded: InputTile | None,
        byte_pass: BytePass,
        budget: Budget,
        resume: bool,
        to: Destination | None,
    ) -> None:
        weights, params = self.coefficients.weights(piece), self.coefficients.params(piece)
        reads = [(Space.WEIGHTS, weights), (Space.PARAMS, params)]
        fields = jobs.looping(piece) | {"w_row": weights.start, "param_row": params.start}
        fields["span"] = self._spans.get(piece.term, piece.span)
        fields["shift"] = piece.term.operand.shift + byte_pass.shift
        fields["pad"] = piece.term.operand.pad >> 8 * byte_pass.halves[0] & 255
        writes = []
        if to:
            fields |= jobs.writing(piece, to, self._hardware.line)
            writes.append((Space.OUTBOUND if to.outbound else Space.FEATURES, to.beats))
            if piece.block.tables:
                tables = self.coefficients.tables(piece.block)
                reads.append((Space.TABLE, tables))
                fields["table"] = tables.start
        reading, beats = self._reading(piece, loaded, byte_pass, budget)
        reads += ((Space.FEATURES, some) for some in beats)
        job = Job(resume=resume, **fields | reading)
        if to and to.layout.halves > 1:
            job = job.in_planes(to.layout.half_pitch)
        written = to.beats if to and not to.outbound else range(0)
        if gap := self._gaps.before(job, piece.span, beats, written):
            job = replace(job, gap=gap)
        self.tasks.add(Queue.JOBS, job, reads, writes, Results(piece, to) if to else None)

    def _reading(
        self, piece: Piece, loaded: InputTile | None, byte_pass: BytePass, budget: Budget
    ) -> tuple[jobs.Fields, list[range]]:
        """Where a job reads, and the beats of the feature map that it may touch."""
        source, beats = self.features.source(piece, byte_pass.halves[0], loaded, budget)
        if not piece.term.times:
            return jobs.reading(piece, source), [beats]
        other, (half, other_half) = piece.factors[1], byte_pass.halves
        second, more = self.features.source(other, other_half, budget.to_load(other), budget)
        # The second factor's tile may have taken the place of an old one of the first.
        source, beats = self.features.source(piece, half, loaded, budget)
        each = jobs.reading(piece, source), jobs.reading(other, second)
        return jobs.multiplying(*each, self._hardware), [beats, more]


def _work(mapping: Mapping, block: Block, tile: Tile) -> Iterator[list[Piece]]:
    """All that a block has to do in a tile, as a piece for each term."""
    windows = block.part.windows_in(tile.area)
    first, size = block.channel(0), len(block.filters)
    ends = (ceil_div(end - first, size) for end in (tile.channels.start, tile.channels.stop))
    groups = overlap(range(*ends), range(block.groups))
    if not groups or not windows:
        return
    # A last strip with pixels missing needs a mask of its own.
    whole_strips = len(windows.columns) // mapping.pixels * mapping.pixels
    for columns in filter(None, (windows.columns[:whole_strips], windows.columns[whole_strips:])):
        area = Area(windows.rows, columns)
        yield [Piece.whole(mapping, block, term, area, groups) for term in block.terms]


def _shared_tiles(work: list[list[Piece]], tiling: Tiling) -> dict[int, InputTile]:
    """Parts that interleave read much the same pixels, so one input tile can serve them all."""
    needs: dict[int, list[InputTile]] = {}
    for piece in (piece for pieces in work for piece in pieces):
        source = piece.term.operand.source
        if source in tiling.budget.staged and (tile := piece.input_tile()).size:
            needs.setdefault(source, []).append(tile)
    return {source: reduce(or_, tiles) for source, tiles in needs.items()}
