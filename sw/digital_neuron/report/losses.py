"""Share out the clocks that a network takes beyond those of an array that is always full."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from digital_neuron.schedule import Prediction, Program
from digital_neuron.schedule.timeline import Timeline
from dn_models.geometry import TABLE_BEAT_CLOCKS
from dn_models.isa import MAX_WAIT, Job, Load, Region, Store, Target, Transfer
from dn_models.network import (
    Add,
    AveragePool,
    ChannelMax,
    Conv,
    Gate,
    Layer,
    MatMul,
    MaxPool,
    Product,
    Resample,
)

_FILLING = "steps that fill a sweep, or that a stride throws away"
_WIDE = "results of 16 or 32 bits, which take several clocks"
_BETWEEN = "pauses between short jobs"
_WEIGHTS, _TABLES, _MAPS, _ENDS = (
    f"waiting for {what}"
    for what in ("weights", "tables", "maps in the scratch buffer", "the input or the output")
)
_OF_KIND: dict[type, str] = {
    Add: "sums and activations that stand alone",
    **dict.fromkeys((Gate, Product), "gates and products, which use a lane in 25"),
    **dict.fromkeys((AveragePool, MaxPool, ChannelMax), "pools"),
    Resample: "resampling",
    MatMul: "lanes that products of matrices leave empty",
}


@dataclass(frozen=True)
class Loss:
    """So many clocks go to one cause, and more of them in `layer` than in any other."""

    cause: str
    clocks: int
    layer: str


def losses(program: Program, prediction: Prediction) -> tuple[Loss, ...]:
    """The largest first. With the MACs over the lanes, they add up to a warm run's clocks."""
    layers, lanes = program.network.layers, program.hardware.lanes
    lost: dict[str, Counter[int]] = defaultdict(Counter)
    for index, (layer, cost) in enumerate(zip(layers, prediction.layers, strict=True)):
        lost[_of_steps(layer)][index] -= cost.macs // lanes
    timeline, counted = Timeline(program.hardware, program.header, program.memory), 0
    loads: list[Transfer] = []
    latest: Transfer | None = None
    for instruction, owner in zip(program.body, program.owners, strict=True):
        timeline.dispatch(instruction)
        if isinstance(instruction, Load | Store):
            loads += [instruction] * isinstance(instruction, Load)
            latest = instruction
        elif isinstance(job := instruction, Job):
            computing = job.steps // job.ys * len(job.result_rows)
            is_product = job.weight_rows == 0  # Both its steps are its own work.
            filling = 0 if is_product else job.steps - computing
            lost[_of_steps(layers[owner])][owner] += job.steps - filling
            lost[_FILLING][owner] += filling
            lost[_WIDE][owner] += job.clocks - job.steps
            idle, counted = timeline.last_step + 1 - counted - job.clocks, timeline.last_step + 1
            pause = min(idle, max(job.gap, Job.BEATS - 1))
            # Loads finish in order. If it waits for none, what started before it has held it up.
            count = max(len(loads) - job.wait_loads, 0) if job.wait_loads < MAX_WAIT else 0
            awaited, loads = loads[:count], loads[count:]
            lost[_BETWEEN][owner] += pause
            lost[_waiting_for(max(awaited, key=_bus_clocks, default=latest))][owner] += idle - pause
            latest = None
    lost[_ENDS][program.owners[-1]] += prediction.clocks - counted
    found = (
        Loss(cause, own.total(), layers[own.most_common(1)[0][0]].name)
        for cause, own in lost.items()
        if own.total() > 0
    )
    return tuple(sorted(found, key=lambda loss: -loss.clocks))


def _bus_clocks(load: Transfer) -> int:
    return load.rows * load.beats * (TABLE_BEAT_CLOCKS if load.target == Target.TABLE else 1)


def _waiting_for(transfer: Transfer | None) -> str:
    if transfer is None:
        return _BETWEEN
    if transfer.target != Target.FEATURES:
        return _TABLES if transfer.target == Target.TABLE else _WEIGHTS
    return _ENDS if transfer.region in (Region.INPUT, Region.OUTPUT) else _MAPS


def _of_steps(layer: Layer) -> str:
    """Why the steps of this layer are not full."""
    if not isinstance(layer, Conv):
        return _OF_KIND.get(type(layer), "copies")
    if layer.groups > 1:
        return "lanes that depthwise and grouped layers leave empty"
    return "lanes that convolutions leave empty, and second passes"
