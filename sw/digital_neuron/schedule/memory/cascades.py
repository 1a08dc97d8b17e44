"""Pass: cut the operations into cascades, and choose which tensors stay on chip between them.

This is a shortest path. A state is a place between two operations, with the tensors that are on
chip there. An edge runs one chain, and leaves its last result on chip or sends it to memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

from digital_neuron.schedule.buffers import Cascade, Chain, Progress, Span, claim, largest_gap
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Plan
from digital_neuron.schedule.memory.stripes import Chains
from digital_neuron.schedule.operations import Operation
from digital_neuron.schedule.tiles import SHORT_ROW
from dn_models.geometry import BEAT, TABLE_BEAT_CLOCKS, TABLES, ceil_div
from dn_models.isa import Job

_BEAM = 4
"""The cheapest states that go on from each place, besides the one with nothing on chip."""
_CROWD = 16
"""With more tensors on chip, as in a long sequence, states are slow to try and much alike."""
_STAGING_BYTES = 8192
"""The least for tiles of inputs, or a quarter of the feature map if that is less."""


@dataclass(frozen=True, eq=False)
class Cascades:
    """Every operation, in order, as part of one cascade."""

    plan: Plan
    cascades: tuple[Cascade, ...]
    estimated_clocks: float

    def __str__(self) -> str:
        lines = []
        for cascade in self.cascades:
            chain = cascade.chain
            names = ", ".join(repr(self.plan.operations[index].name) for index in chain.operations)
            if chain.progress:
                stripes = max(progress.stripes for progress in chain.progress)
                names += f" in {stripes} stripes, with {chain.buffer_bytes:,} bytes of buffers"
                names += f", for each of {len(chain.slabs)} slabs" * bool(chain.slabs)
            whole = " ".join(f"t{span.tensor}" for span in cascade.resident) or "nothing"
            lines.append(f"{names}; whole on chip: {whole}")
        return "\n".join((*lines, f"estimated cost: {self.estimated_clocks:,.0f}"))


class _State(NamedTuple):
    cost: float
    resident: tuple[Span, ...]
    last: Cascade | None = None
    before: "_State | None" = None


def choose_cascades(plan: Plan) -> Cascades:
    """The cheapest way through that the search finds. Some way always fits: all in memory."""
    count, chains = len(plan.operations), Chains(plan)
    states: list[dict[frozenset[int], _State]] = [{} for _ in range(count + 1)]
    states[0][frozenset()] = _State(0, ())
    given: tuple[Span, ...] = ()
    for tensor in sorted(plan.inputs, key=lambda it: plan.layouts[it].size):
        start = given[-1].stop if given else 0
        if (stop := start + plan.layouts[tensor].size) <= plan.capacity:
            given += (Span(start, stop, tensor),)
            key = frozenset(span.tensor for span in given)
            states[0][key] = _State(plan.cost.hidden(stop / BEAT), given)
    for first in range(count):
        nothing = states[first].pop(frozenset())
        beam = sorted(states[first].values(), key=lambda state: state.cost)[:_BEAM]
        if beam and len(beam[0].resident) > _CROWD:
            del beam[1:]
        states[first].clear()
        for chain in chains.starting_at(first):
            edge, arrivals = _Edge(plan, chain), states[chain.operations.stop]
            for after in (it for state in (*beam, nothing) for it in edge.taken_from(state)):
                key = frozenset(span.tensor for span in after.resident)
                if key not in arrivals or after.cost < arrivals[key].cost:
                    arrivals[key] = after
    state = best = states[count][frozenset()]
    cascades = []
    while state.last and state.before:
        cascades.append(state.last)
        state = state.before
    return Cascades(plan, tuple(reversed(cascades)), best.cost)


class _Traffic(NamedTuple):
    beats: float
    bursts: float = 0
    stall: float = 0
    """Clocks for which the engine must wait, however much else there is to compute."""


class _Edge:
    """One chain, to be run from any state."""

    def __init__(self, plan: Plan, chain: Chain) -> None:
        self._plan, self._chain, self._cost = plan, chain, plan.cost
        self._hardware = hardware = plan.cost.hardware
        self._operations = plan.operations[chain.operations.start : chain.operations.stop]
        self._estimates = plan.estimates[chain.operations.start : chain.operations.stop]
        made = [operation.output for operation in self._operations]
        self._results = [tensor for tensor in made if tensor not in chain.rolling]
        self._sources = {it for operation in self._operations for it in operation.sources}
        self._sources.difference_update(made, plan.pinned)
        self._dying = {
            tensor
            for tensor in (*self._sources, *made, *plan.inputs)
            if plan.last_use[tensor] < chain.operations.stop
        }
        self._writes = {it.output: it.writes(hardware.line) for it in self._operations}
        rows = sum(estimate.weight_rows for estimate in self._estimates)
        self._weight_beats = self._cost.weight_beats(rows)
        self._steps = sum(estimate.steps for estimate in self._estimates)
        self._control_beats = self._control()

    def taken_from(self, state: _State) -> Iterator[_State]:
        """The states after it: with its last result on chip, and in memory."""
        plan, capacity = self._plan, self._plan.capacity
        staged = self._sources.difference(span.tensor for span in state.resident)
        workspace = self._chain.buffer_bytes + bool(staged) * min(capacity // 4, _STAGING_BYTES)
        if workspace and len(largest_gap(state.resident, capacity)) < workspace:
            return

        def keeping(resident: tuple[Span, ...], tensor: int) -> tuple[Span, ...] | None:
            size = plan.layouts[tensor].size
            return claim(resident, tensor, size, self._dying, workspace, capacity)

        *others, result = self._results
        resident = state.resident
        for tensor in others:
            if (more := keeping(resident, tensor)) is None:
                return
            resident = more
        if result in plan.pinned:
            yield self._after(state, resident, staged, leaves=False)
            return
        kept = None if result in plan.must_leave else keeping(resident, result)
        if kept:
            yield self._after(state, kept, staged, leaves=False)
        if not (kept and state.resident and plan.layouts[result].size <= capacity // 64):
            yield self._after(state, resident, staged, leaves=True)

    def _after(
        self, state: _State, resident: tuple[Span, ...], staged: set[int], leaves: bool
    ) -> _State:
        cascade = Cascade(self._chain, resident, largest_gap(resident, self._plan.capacity))
        cost = state.cost + self._clocks(staged, len(cascade.staging), leaves)
        left = tuple(span for span in resident if span.tensor not in self._dying)
        return _State(cost, left, cascade, state)

    def _clocks(self, staged: set[int], staging: int, leaves: bool) -> float:
        cost, chain, result = self._cost, self._chain, self._plan.layouts[self._results[-1]]
        if chain.progress:
            loads = self._striped_loads(staged, staging)
        else:
            loads = self._tiled_loads(staged, staging)
        steps = float(self._steps)
        if staged:  # the reader waits while a result has the feature map's write port
            writes = sum(self._writes.values()) - leaves * self._writes[self._results[-1]]
            reading = cost.bus_clocks(loads.beats + self._control_beats, loads.bursts)
            steps = max(steps, reading + writes)
        beats = loads.beats + self._weight_beats + self._control_beats + leaves * result.size / BEAT
        trips = (bool(staged) + leaves) * cost.memory.latency
        return cost.clocks(steps, beats, loads.bursts) + loads.stall + trips

    def _tiled_loads(self, staged: set[int], staging: int) -> _Traffic:
        """Tiles overlap at their edges. If neither the inputs nor the weights can wait on chip for
        the other, one of them comes more than once."""
        (operation,), hardware = self._operations, self._hardware
        operand = operation.parts[0].operands[0]
        size = sum(self._plan.layouts[tensor].size for tensor in staged)
        pixels = operation.shape[0] * operation.shape[1]
        if not staged or pixels == 1:
            return _Traffic(size / BEAT)
        per_pixel = size / pixels / (self._estimates[0].groups if operand.groups > 1 else 1)
        tile = max(min(hardware.slots, staging / 2 / per_pixel, pixels), 1)
        beats = size / BEAT
        if operand.source in staged and tile < pixels:
            for axis, stride in enumerate(operand.window.stride):
                shared = max(operand.window.extent(axis) - max(stride, 1), 0) / max(stride, 1)
                beats *= 1 + shared / sqrt(tile)
        slabs = ceil_div(self._estimates[0].weight_rows, hardware.w_rows)
        if size > staging and operand.groups == 1:
            beats += min(beats * (slabs - 1), self._weight_beats * (pixels / tile - 1))
        stall = self._cost.bus_clocks(min(tile * per_pixel, size) / BEAT) / 2
        if tile < pixels:  # the first tile meets all the weights, which may come too slowly for it
            first_tile = self._steps * tile / pixels
            stall += max(self._cost.bus_clocks(self._weight_beats) - first_tile, 0) / 2
        return _Traffic(beats, stall=stall)

    def _striped_loads(self, staged: set[int], staging: int) -> _Traffic:
        """A stripe's inputs load during the stripe before, as far as there is space for them."""
        cost, slabs = self._cost, max(len(self._chain.slabs), 1)
        turns = self._chain.progress[0].stripes * slabs
        beats = bursts = stall = 0.0
        for progress, estimate in zip(self._chain.progress, self._estimates, strict=True):
            for tensor in staged.intersection(progress.reaches):
                own = _stripe_traffic(progress, tensor, self._plan.layouts[tensor], staging)
                again = own.beats * BEAT * 1.05 > staging and not progress.operation.by_channel
                times = slabs if again else 1
                beats, bursts = beats + own.beats * times, bursts + own.bursts * times
                late = max(1 - staging * turns / (max(beats, 1) * BEAT), 0)
                free = estimate.steps - self._writes[progress.operation.output]
                stall += late * max(cost.bus_clocks(own.beats * times) - free, 0)
        stall += cost.bus_clocks(beats / turns) / 8
        for tensor in self._sources.intersection(self._plan.inputs) - staged:
            # The first stripe touches nearly all of an input that is on chip.
            stall += cost.bus_clocks(self._plan.layouts[tensor].size / BEAT)
        # A slab's first input tile meets all its weights, of which few can have been loaded ahead.
        weights = self._weight_beats / slabs
        ahead = max(cost.weight_beats(self._hardware.w_rows) - weights, 0)
        share = min(staging / 2 * turns / (beats * BEAT), 1) if beats else 1
        first_tile = self._steps / turns * share
        stall += slabs * max(
            cost.bus_clocks(max(weights - ahead, 0) + beats / turns * share) - first_tile, 0
        )
        return _Traffic(beats, bursts, stall)

    def _control(self) -> float:
        """Beats of instructions and tables."""
        hardware, progress = self._hardware, self._chain.progress
        tiles = [
            _tiles(operation, estimate.unrolling.windows, hardware.slots, own)
            for operation, estimate, own in zip(
                self._operations, self._estimates, progress or [None], strict=True
            )
        ]
        jobs = sum(count * it.jobs for count, it in zip(tiles, self._estimates, strict=True))
        each = [_tables(it, hardware.accumulators) for it in self._operations]
        tables = [count for count, _ in each]
        if sum(sets for _, sets in each) > TABLES and progress:
            tables = [count * own.stripes for count, own in zip(tables, progress, strict=True)]
        return jobs * Job.BEATS + sum(tables) * hardware.table_beats * TABLE_BEAT_CLOCKS


def _stripe_traffic(progress: Progress, tensor: int, layout: Layout, staging: int) -> _Traffic:
    """What one operation loads of one source, in going once through the stripes."""
    rows = layout.planes * layout.shape[0]
    beats = rows * progress.columns_read[tensor] * layout.pixel_pitch / BEAT
    bursts = rows * progress.stripes
    if beats * BEAT < bursts * SHORT_ROW and rows * SHORT_ROW <= staging:
        bursts = rows * ceil_div(layout.row_bytes, SHORT_ROW)
        beats = min(beats, layout.size / BEAT + bursts)
    return _Traffic(beats + bursts * (layout.beat_columns > 1) / 2, bursts)


def _tiles(operation: Operation, windows: int, slots: int, progress: Progress | None) -> int:
    """About how many the slots make of an operation."""
    height, width, _ = operation.shape
    stripes, columns = (progress.stripes, progress.width) if progress else (1, width)
    strips = ceil_div(columns * operation.pool[1], windows)
    if operation.multiplied:
        return stripes * height * ceil_div(strips, slots)
    return stripes * ceil_div(strips * height * operation.pool[0], slots)


def _tables(operation: Operation, accumulators: int) -> tuple[int, int]:
    """About how many tables are loaded in going once through its channels, and in how many sets."""
    count = sets = 0
    for part in {operation.layer_of(it): it for it in operation.parts}.values():
        if part.requant and part.requant.table is not None:
            table_of = part.requant.table_of
            starts = range(0, len(part.bias), accumulators)
            groups = [[0]] if table_of is None else [table_of[at:][:accumulators] for at in starts]
            count += part.halves * sum(len(set(group)) for group in groups)
            sets += part.halves * len(groups)
    return count, sets
