"""Choose how an operation lies on the lanes, given the layouts of its tensors."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.lanes.packing import packed_rows
from digital_neuron.schedule.layout import Layout, whole_pixels
from digital_neuron.schedule.loop_nests import (
    Cover,
    LoopNest,
    Offset,
    Unrolling,
    covers,
    unrollings,
)
from digital_neuron.schedule.mapping import Block, Estimate, Layouts, Mapping, Term
from digital_neuron.schedule.operations import Footprint, Operand, Operation, Part
from dn_models.geometry import ceil_div
from dn_models.isa import COORDINATE_LIMIT, Job
from dn_models.window import Window


class _Choice(NamedTuple):
    """The best cover for one group of one operand."""

    cost: float
    steps: int
    cover: Cover


class Mapper:
    """Maps operations under one cost model, and remembers the choices that recur."""

    def __init__(self, cost: CostModel) -> None:
        self._cost, self._hardware = cost, cost.hardware
        self._choices: dict[tuple[object, ...], _Choice] = {}
        self._estimates: dict[tuple[object, ...], Estimate] = {}

    def estimate(self, operation: Operation, layouts: Layouts) -> Estimate:
        """The cost is infinite if no unrolling can read and write these layouts."""
        key = (
            operation.form,
            *(layouts[tensor] for tensor in (operation.output, *operation.sources)),
        )
        if key not in self._estimates:
            self._estimates[key] = min(
                (self._with(operation, it, layouts) for it in self._unrollings(operation, layouts)),
                key=lambda estimate: estimate.cost,
                default=Estimate(inf, Unrolling(1, 1)),
            )
        return self._estimates[key]

    def map(
        self, operation: Operation, layouts: Layouts, shared: bool = False, stored: bool = True
    ) -> Mapping:
        """The best mapping for these layouts, which `estimate` has found possible.

        Weights that are `shared` with other operations are used more often than they are loaded.
        A result that is not `stored` in memory may have anything in its padding.
        """
        unrolling = self.estimate(operation, layouts).unrolling
        blocks: list[Block] = []
        for part in operation.parts:
            groups = list(self._groups(operation, part, unrolling, layouts))
            scarce = self._cost.streaming and not shared
            packed = packed_rows(groups, unrolling, self._hardware) if scarce else None
            # A vector's buffer is whole lines, so a short last group can write a whole one.
            ends = part.first_channel + len(part.bias) == operation.shape[2]
            has_room = ends and operation.shape[:2] == (1, 1) and not stored
            ragged = has_room and (shared or groups[0].jobs > 1)
            blocks += packed or _joined(groups, layouts[operation.output], ragged)
        return Mapping(operation, unrolling, tuple(blocks))

    def _unrollings(self, operation: Operation, layouts: Layouts) -> Iterator[Unrolling]:
        output = layouts[operation.output]
        every = unrollings(self._hardware.nts, operation.paper, folded=self._cost.thrift > 0)
        if operation.coefficient_sources:  # whose rows are for whole groups, in order
            tensors = (output, *(layouts[source] for source in operation.sources))
            if any(it.planes > 1 and it.plane_channels % every[0].filters for it in tensors):
                return
            if not (period := operation.parts[0].operands[0].period):
                yield every[0]
                return
            every = tuple(it for it in every if it.filters >= period and not it.folded)
        if operation.spread > 1:  # whose filters lie as its pixels do, in one group
            if output.pixel_pitch != whole_pixels(operation.shape).pixel_pitch:
                return
            every = tuple(it for it in every if it.filters >= len(operation.parts[0].bias))
        # A product's factors move in the same steps.
        factors = [layouts[source] for source in operation.multiplied]
        pitches = {it.pixel_pitch for it in factors if operation.shape[1] > 1}
        if len(pitches) > 1 or any(it.planes > 1 for it in factors):
            return
        window_step = max(
            operand.window.stride[1] * (operand.view or layouts[operand.source]).pixel_pitch
            for part in operation.parts
            for operand in part.operands
        )
        side_by_side = all(part.area.columns.step == operation.spread for part in operation.parts)
        pitch = output.plane_channels * operation.spread
        for unrolling in every:
            pixels = unrolling.windows // operation.pool[1]
            # A step writes one unbroken run, so its pixels must lie as far apart as their lanes.
            writable = pixels == 1 or (side_by_side and pitch == unrolling.spacing)
            if pixels and writable and unrolling.reaches(window_step, self._hardware):
                yield unrolling

    def _with(self, operation: Operation, unrolling: Unrolling, layouts: Layouts) -> Estimate:
        cost, steps, rows, groups, jobs = 0.0, 0, 0, 0, 0
        for part in operation.parts:
            filters = list(_filter_groups(operation, part, unrolling, layouts))
            terms = 0
            for operand in part.operands:
                operand, layout = _as_seen(operand, layouts[operand.source])
                footprint = operand.footprint
                choice = self._choose(operation, part, footprint, layout, unrolling, filters[0])
                cost += len(filters) * choice.cost
                steps += len(filters) * choice.steps
                for _, nest in choice.cover:
                    rows += nest.weight_rows(footprint, len(filters))
                    terms += footprint.byte_passes
            groups += len(filters)
            jobs += terms * len(filters) if terms > 1 else 1
        return Estimate(cost, unrolling, steps, rows, groups, jobs)

    def _choose(
        self,
        operation: Operation,
        part: Part,
        footprint: Footprint,
        layout: Layout,
        unrolling: Unrolling,
        filters: range,
    ) -> _Choice:
        strips = ceil_div(len(part.area.columns) * operation.pool[1], unrolling.windows)
        results = len(part.area.rows) * operation.pool[0]
        if footprint.groups == 1:  # all filters read the same channels
            filters = range(1)
        key = (footprint, layout, unrolling, filters, part.takes_max, strips, results)
        if key in self._choices:
            return self._choices[key]
        cuts = ceil_div(results, self._hardware.slots)
        height, stride = ceil_div(results, cuts), footprint.window.stride[0]

        def priced(cover: Cover) -> _Choice:
            # The paper chooses its case by the rate of a sweep under way, whatever fills it.
            steps = (strips * cuts * footprint.byte_passes) * sum(
                nest.passes * (height * stride if unrolling.summed else nest.steps(height, stride))
                for _, nest in cover
            )
            if footprint.product:  # a step for each factor
                steps *= 2 * self._hardware.product_passes
            rows = sum(nest.weight_rows(footprint) for _, nest in cover)
            beats = self._cost.weight_beats(rows)
            cost = self._cost.clocks(steps, beats)
            if self._cost.thrift:
                across = min(strips, self._hardware.slots // height)
                tile = (
                    _tile_job(it, footprint, layout, unrolling, across, height) for _, it in cover
                )
                energy = self._cost.energy(tile) * cuts * strips / across
                cost = self._cost.blended(cost, energy + self._cost.bus_energy(beats))
            return _Choice(cost, steps, cover)

        every = covers(footprint, layout, unrolling, filters, part.takes_max, self._hardware)
        best = min(map(priced, every), key=lambda it: it.cost, default=_Choice(inf, 0, ()))
        self._choices[key] = best
        return best

    def _groups(
        self, operation: Operation, part: Part, unrolling: Unrolling, layouts: Layouts
    ) -> Iterator[Block]:
        """A block for each group of the part's filters."""
        seen = [_as_seen(operand, layouts[operand.source]) for operand in part.operands]
        for filters in _filter_groups(operation, part, unrolling, layouts):
            terms: list[Term] = []
            for operand, layout in seen:
                choice = self._choose(
                    operation, part, operand.footprint, layout, unrolling, filters
                )
                assert choice.cover
                times = layouts[operand.times.source] if operand.times else None
                terms += (Term(operand, layout, it, at, Offset(), times) for at, it in choice.cover)
            yield Block(part, filters, 1, tuple(terms))


def _tile_job(
    nest: LoopNest, footprint: Footprint, layout: Layout, unrolling: Unrolling, xs: int, rows: int
) -> Job:
    """Enough of the job for a tile of `xs` strips to tell its energy."""
    down, across = footprint.window.stride
    window_step = across * layout.pixel_pitch
    return Job(
        feed=nest.feed,
        reduce=unrolling.reduce,
        span=nest.span(unrolling, window_step),
        narrow=1,
        resume=1,
        hold=nest.holds(footprint),
        fill=nest.rows - 1,
        skip=(down - 1) * nest.sweeps,
        taps=nest.taps,
        depths=nest.lines * nest.depths,
        xs=xs,
        ys=nest.steps(rows, down),
        tap_step=nest.tap_step,
        x_step=unrolling.windows * window_step,
        row_limit=1,
        column_limit=COORDINATE_LIMIT,
    )


def _filter_groups(
    operation: Operation, part: Part, unrolling: Unrolling, layouts: Layouts
) -> Iterator[range]:
    """The part's filters, cut so that no group crosses a plane or a multiple of its own size."""
    start, count, size = 0, len(part.bias), unrolling.filters
    plane = layouts[operation.output].plane_channels * operation.spread
    while start < count:
        channel = part.first_channel + start
        most = min(size - channel % size, plane - channel % plane)
        yield range(start, min(start + most, count))
        start += most


def _as_seen(operand: Operand, layout: Layout) -> tuple[Operand, Layout]:
    """A window that is the whole image can take it as one long row, and waste no lanes at ends."""
    layout = operand.view or layout
    height, width, _ = layout.shape
    window = operand.window
    whole = window.kernel == (height, width) and not any(window.pads)
    if height == 1 or not whole or layout.row_pitch != layout.row_bytes or operand.groups > 1:
        return operand, layout
    if not all(window.stride):
        return operand, layout
    weights = operand.weights.reshape(len(operand.weights), 1, height * width, -1)
    flat = Window(kernel=(1, height * width))
    return replace(operand, weights=weights, window=flat), layout.as_one_row()


def _joined(groups: list[Block], output: Layout, ragged: bool) -> list[Block]:
    """With `ragged`, a short last group is done as if it were whole, to spare it its own jobs."""
    blocks = groups[:1]
    for group in groups[1:]:
        whole = _filled_up(group, blocks[-1]) if ragged and group is groups[-1] else group
        if longer := _extended(blocks[-1], whole, output):
            blocks[-1] = longer
        else:
            blocks.append(group)
    return blocks


def _filled_up(group: Block, block: Block) -> Block:
    """The group with the size and the loops of those in `block`, if these meet all its weights."""
    first, size = group.filters.start, len(block.filters)
    if size < len(group.filters) or len(group.terms) != len(block.terms):
        return group
    terms = []
    for term, whole in zip(group.terms, block.terms, strict=True):
        footprint = term.operand.footprint
        follows = footprint.depthwise and term.nest.follows_filters and whole.nest.follows_filters
        alike = footprint.groups == 1 or footprint.product or (follows and term.layout.planes == 1)
        if footprint.computed or not alike:
            return group
        terms.append(replace(term, nest=whole.nest))
    return replace(group, filters=range(first, first + size), terms=tuple(terms))


def _extended(block: Block, group: Block, output: Layout) -> Block | None:
    """`block` with `group` on its end, if every address still moves in equal steps."""
    size, plane = len(block.filters), output.plane_channels
    same_plane = block.channel(0) // plane == group.channel(0) // plane
    if len(group.filters) != size or len(group.terms) != len(block.terms):
        return None
    if (not same_plane and size != plane) or group.tables != block.tables[: len(group.tables)]:
        return None
    terms = []
    for term, next_term in zip(block.terms, group.terms, strict=True):
        step = next_term.start.plus(term.start, -1) if block.groups == 1 else term.step
        alike = term.operand is next_term.operand and term.nest == next_term.nest
        if not alike or min(step) < 0 or term.start.plus(step, block.groups) != next_term.start:
            return None
        terms.append(term if step == term.step else replace(term, step=step))
    return Block(block.part, block.filters, block.groups + 1, tuple(terms))
