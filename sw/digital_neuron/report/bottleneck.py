"""Say what holds a network back, and find the change to the hardware that would help most.

A change is not guessed at: the network is scheduled again with it, and the clocks are compared.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import LEAST_RING, Prediction, Program
from dn_models.geometry import BEAT, MAX_NTS, TABLE_BEAT_CLOCKS, Hardware
from dn_models.isa import Job, Load, Region, Target, Transfer
from dn_models.network import Gate, MatMul, Transpose

_MUCH_WAITING = 0.25
_SOME_WAITING = 0.05
_WORTH_SAYING = 0.03
_FULL_LANES = 0.75
_MOST_W_ROWS, _MOST_PARAM_ROWS, _MOST_FMAP_BYTES = 4095, 1024, 262144
_WEIGHTS, _TABLES, _MAPS, _ENDS = (
    "weights that do not stay on chip",
    "activation tables, which load slowly",
    "feature maps or state that are not on chip",
    "the input and the output",
)


@dataclass(frozen=True)
class Change:
    """With these parameters of dn_top, an inference would take `clocks`."""

    parameters: dict[str, int]
    clocks: int

    def __str__(self) -> str:
        return ",".join(f"{name}={value}" for name, value in self.parameters.items())


def find_changes(
    program: Program, clocks: int, clocks_on: Callable[[Hardware], int]
) -> tuple[Change, ...]:
    """Those that are worth making, the best first."""
    hardware, changes = program.hardware, []
    for settings in _candidates(program, clocks):
        with suppress(UserError, ValueError):  # such hardware cannot be built, or cannot run it
            parameters = {name.upper(): value for name, value in settings.items()}
            changes.append(Change(parameters, clocks_on(replace(hardware, **settings))))
    worthy = (change for change in changes if change.clocks < (1 - _WORTH_SAYING) * clocks)
    return tuple(sorted(worthy, key=lambda change: change.clocks))


def describe_bottleneck(
    program: Program, prediction: Prediction, changes: tuple[Change, ...]
) -> str:
    """The cause, and then what to do about it."""
    busy = _busy_clocks(program)
    waiting = 1 - busy / prediction.clocks
    filled = prediction.macs / (program.hardware.lanes * busy)
    jobs = [job for job in program.body if isinstance(job, Job)]
    # A job takes at least the clocks of its own fetch, and may have to wait for the one before.
    paced = sum(max(job.gap + job.clocks, Job.BEATS) for job in jobs)
    is_memory = waiting > _MUCH_WAITING and prediction.clocks - paced > paced - busy
    if is_memory:
        traffic = _traffic(program)
        # A beat of a table holds the bus for several clocks.
        kind = max(
            traffic, key=lambda it: traffic[it] * (TABLE_BEAT_CLOCKS if it == _TABLES else 1)
        )
        size = traffic[kind]
        cause = (
            f"Memory: the array waits in {waiting:.0%} of the clocks, and {size:,} of the "
            f"{traffic.total():,} bytes that cross the bus are {kind}."
        )
    elif waiting > _MUCH_WAITING:
        cause = (
            f"Small layers: the array waits in {waiting:.0%} of the clocks, mostly between "
            f"its {len(jobs):,} short jobs."
        )
    else:
        cause = f"The array: it works in {1 - waiting:.0%} of the clocks, "
        cause += "with" if filled >= _FULL_LANES else "but the layers' shapes keep only"
        cause += f" {filled:.0%} of its {program.hardware.lanes} lanes in use."
    gains = (
        f"{change} would take {change.clocks:,} clocks, "
        f"{1 - change.clocks / prediction.clocks:.0%} fewer"
        for change in changes
    )
    if changes:
        return f"{cause} {'; '.join(gains)}."
    limit = "NTS is at its largest, and no" if program.hardware.nts == MAX_NTS else "No"
    remedy = "a quicker memory" if is_memory else "a quicker clock"
    return f"{cause} {limit} parameter would save much: it takes {remedy} or a smaller network."


def weight_rows(program: Program) -> int:
    """The rows of the weight bank that the network's weights would fill."""
    return _image_rows(program, Target.WEIGHTS)


def _candidates(program: Program, clocks: int) -> Iterator[dict[str, int]]:
    hardware, traffic = program.hardware, _traffic(program)
    usual = Hardware(hardware.weight_bits)
    if hardware.nts < usual.nts:
        yield {"nts": 2 * hardware.nts}
    if hardware.slots < usual.slots:
        yield {"slots": usual.slots}
    is_waiting = _busy_clocks(program) < (1 - _SOME_WAITING) * clocks
    if traffic[_MAPS] and hardware.fmap_bytes < (
        _MOST_FMAP_BYTES if is_waiting else usual.fmap_bytes
    ):
        yield {"fmap_bytes": max(2 * hardware.fmap_bytes, usual.fmap_bytes)}
    if not is_waiting:
        return
    if traffic[_WEIGHTS] and (settings := _holding_the_weights(program)):
        yield settings
    for name in ("out_bytes", "program_beats", "max_burst"):
        if getattr(hardware, name) < getattr(usual, name):
            yield {name: getattr(usual, name)}


def _holding_the_weights(program: Program) -> dict[str, int]:
    """Enough rows for every weight and parameter, or as many as there can be."""
    hardware = program.hardware
    # A gate's weights are computed in each run, and pass through a few rows of their own.
    spare = LEAST_RING * any(
        isinstance(layer, Gate | MatMul | Transpose) for layer in program.network.layers
    )
    param_rows = _image_rows(program, Target.PARAMS) + spare
    wanted = {
        "w_rows": min(weight_rows(program) + spare, _MOST_W_ROWS),
        "param_rows": min(1 << (param_rows - 1).bit_length(), _MOST_PARAM_ROWS),
    }
    return {name: rows for name, rows in wanted.items() if rows > getattr(hardware, name)}


def _image_rows(program: Program, target: Target) -> int:
    """Of weights or parameters. What is loaded more than once counts once."""
    hardware, starts = program.hardware, set[int]()
    for one in program.instructions:
        if isinstance(one, Load) and (one.region, one.target) == (Region.IMAGE, target):
            of_weights = target == Target.WEIGHTS
            beats = hardware.row_beats(one.six_bits) if of_weights else hardware.param_beats
            starts.update(range(one.offset, one.offset + one.extent, beats))
    return len(starts)


def _busy_clocks(program: Program) -> int:
    return sum(job.clocks for job in program.body if isinstance(job, Job))


def _traffic(program: Program) -> Counter[str]:
    """Bytes that a warm run moves, by what they are."""
    kinds: dict[int, str] = {Region.IMAGE: _WEIGHTS, Region.SCRATCH: _MAPS}
    traffic: Counter[str] = Counter()
    for one in program.body:
        if isinstance(one, Transfer):
            kind = _TABLES if one.target == Target.TABLE else kinds.get(one.region, _ENDS)
            traffic[kind] += one.rows * one.beats * BEAT
    return traffic
