"""How long the scheduler takes, and how that grows with a network's depth."""

import time
from dataclasses import dataclass

from digital_neuron.schedule import schedule
from dn_models.network import Network
from dn_tools.bench import workloads
from dn_tools.bench.speed.scaling import FACTOR

_ROUNDS = 3
_BLOCK_LAYERS = 3


@dataclass(frozen=True)
class SchedulingTime:
    network: str
    layers: int
    cpu_seconds: float
    ratio: float | None = None
    """To the time for a tenth of the layers."""


def measure_scheduling(layers: int) -> list[SchedulingTime]:
    """The MobileNets, and a chain of about so many layers. The best of a few rounds counts."""
    named = {"MobileNetV1": workloads.mobilenet_v1(), "MobileNetV2": workloads.mobilenet_v2()}
    times = [SchedulingTime(name, len(it.layers), _seconds(it)) for name, it in named.items()]
    few = round(layers / FACTOR / _BLOCK_LAYERS) * _BLOCK_LAYERS
    short, long = (_seconds(workloads.inverted_residuals(few * n)) for n in (1, FACTOR))
    return [
        *times,
        SchedulingTime("Inverted residuals", few * FACTOR, long, round(long / short, 1)),
    ]


def _seconds(network: Network) -> float:
    def once() -> float:
        start = time.process_time()
        schedule(network)
        return time.process_time() - start

    return round(min(once() for _ in range(_ROUNDS)), 3)
