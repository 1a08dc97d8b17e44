"""How long the scheduler takes, and how that grows with a network's depth."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import mean, median

from digital_neuron.schedule import schedule
from dn_models.network import Network
from dn_tools.bench import workloads
from dn_tools.bench.speed.scaling import FACTOR

_ROUNDS = 5
_BLOCK_LAYERS = 3
_CHAINS: dict[str, Callable[[int], Network]] = {
    "Inverted residuals": workloads.inverted_residuals,
    "Convolutions on 96x96": partial(workloads.convolutions, side=96),
    "Convolutions on 16x16": partial(workloads.convolutions, side=16),
}


@dataclass(frozen=True)
class SchedulingTime:
    network: str
    layers: int
    cpu_seconds: float
    ratio: float | None = None
    """To the time for a tenth of the layers."""


def measure_scheduling(layers: int) -> list[SchedulingTime]:
    """The MobileNets, and chains of about so many layers. The median of a few rounds counts."""
    named = {"MobileNetV1": workloads.mobilenet_v1(), "MobileNetV2": workloads.mobilenet_v2()}
    times = [
        SchedulingTime(name, len(it.layers), round(median(map(_seconds, [it] * _ROUNDS)), 3))
        for name, it in named.items()
    ]
    few = round(layers / FACTOR / _BLOCK_LAYERS) * _BLOCK_LAYERS
    return times + [
        _growth(name, chain(few), chain(few * FACTOR)) for name, chain in _CHAINS.items()
    ]


def _growth(name: str, short: Network, long: Network) -> SchedulingTime:
    """In each round the short one is repeated, so that both meet as much of the host's noise."""
    rounds = [(mean(map(_seconds, [short] * FACTOR)), _seconds(long)) for _ in range(_ROUNDS)]
    seconds, ratio = median(it for _, it in rounds), median(b / a for a, b in rounds)
    return SchedulingTime(name, len(long.layers), round(seconds, 3), round(ratio, 1))


def _seconds(network: Network) -> float:
    start = time.process_time()
    schedule(network)
    return time.process_time() - start
