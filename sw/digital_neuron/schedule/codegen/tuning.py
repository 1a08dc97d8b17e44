"""Try the options that help some networks and hurt others, and keep the best program."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from digital_neuron.schedule.buffers import Cascade
from digital_neuron.schedule.codegen.banks import LEAST_RING, ring_rows
from digital_neuron.schedule.codegen.coefficients import Coefficients
from digital_neuron.schedule.codegen.emitter import Options
from digital_neuron.schedule.mapping import Plan
from digital_neuron.schedule.tasks import Queues, Stream
from digital_neuron.schedule.tiles import Tiling
from digital_neuron.schedule.timeline import FINISHING_CLOCKS
from dn_models.geometry import BEAT
from dn_models.isa import Job

# The program is made again for an option only if it could save such a share of the clocks. Loads of
# weights are mostly hidden, so keeping some must promise more.
_WORTH_EASING = 1 / 2000
_WORTH_KEEPING = 1 / 200
_SOME, _MOSTLY = 1 / 60, 1 / 2
_SHORT_RING = 5 * LEAST_RING
"""It lets a job have a few rows, so that the jobs' own beats take little of the bus."""
_MOST_TO_EASE = 256
"""Operations. With more, the first and the last are too small a share to make them all again."""


class Draft(NamedTuple):
    """The results of the last three passes, under one set of options."""

    options: Options
    tilings: list[Tiling]
    queues: Queues
    stream: Stream


def tuned(
    draft: Callable[[Options], Draft],
    cascades: Sequence[Cascade],
    coefficients: Coefficients,
    plan: Plan,
    most_clocks: float = 0,
) -> Draft:
    """Try each option in turn on the timeline, and keep it if it helps.

    Within `most_clocks`, if that is given, an option helps only by saving energy.
    """
    cost, bank, best = plan.cost, plan.cost.hardware.w_rows, draft(Options())

    def price(stream: Stream) -> tuple[float, ...]:
        if not most_clocks:
            return (stream.clocks + cost.hidden(stream.beats + stream.header.length),)
        jobs = (task.instruction for task in stream.body if isinstance(task.instruction, Job))
        energy = cost.energy(jobs) + cost.bus_energy(stream.beats)
        return max(stream.clocks + FINISHING_CLOCKS, most_clocks), energy

    def helps(options: Options) -> bool:
        nonlocal best
        best = min(best, draft(options), key=lambda it: price(it.stream))
        return best.options == options

    if ring_rows(coefficients.weights, bank) is not None:
        spare = bank - max(cascade.chain.weight_rows(plan) for cascade in cascades)
        most, every = spare * 3 // 4, spare - LEAST_RING
        saved = cost.bus_clocks(cost.weight_beats(most)) / best.stream.clocks
        if saved > _WORTH_KEEPING and helps(Options(kept_rows=most)) and every > most:
            # So short a ring cuts the jobs very fine, which pays only if the array still waits.
            steps = sum(estimate.steps for estimate in plan.estimates)
            waits = 1 - steps / best.stream.clocks
            if waits > _SOME:
                helps(Options(kept_rows=every))
            if waits > _MOSTLY:
                helps(Options(kept_rows=max(spare - _SHORT_RING, most)))
    rows = cost.hardware.param_rows
    if ring_rows(coefficients.params, rows) and not any(it.chain.progress for it in cascades):
        saved = cost.bus_clocks(rows * 3 // 4 * cost.hardware.param_beats) / best.stream.clocks
        if saved > _SOME:
            helps(replace(best.options, kept_params=rows * 3 // 4))
    # A stripe's tiles are small already, and one row cannot be cut into bands.
    least = best.stream.clocks * _WORTH_EASING
    is_short = len(plan.operations) <= _MOST_TO_EASE
    first, last = (is_short and len(best.tilings[end].rows[0]) > 1 for end in (0, -1))
    if first and best.stream.lead_in > least and not cascades[0].chain.progress:
        helps(replace(best.options, ease_in=True))
    if first and _waits_for_input(plan) > _SOME * best.stream.clocks:
        helps(replace(best.options, ease_in=False, fine_input=True))
    if last and best.stream.lead_out > least and not cascades[-1].chain.progress:
        helps(replace(best.options, ease_out=True))
    return best


def _waits_for_input(plan: Plan) -> float:
    """The clocks by which the first operation is too short to load it between its own writes."""
    operation, cost = plan.operations[0], plan.cost
    size = sum(plan.layouts[it].size for it in operation.sources)
    writes = operation.writes(cost.hardware.line)
    return cost.bus_clocks(size / BEAT) + writes - plan.estimates[0].steps
