"""How long the scheduler takes, and how that grows with a network's depth."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean, median

from digital_neuron.schedule import schedule
from dn_models.network import Network
from dn_tools.bench import workloads
from dn_tools.bench.reporting import Row
from dn_tools.bench.speed.scaling import FACTOR

_ROUNDS = 5
_BLOCK_LAYERS = 3
_CHAINS: dict[str, Callable[[int], Network]] = {
    "Inverted residuals": workloads.inverted_residuals,
    "Convolutions on 96x96": partial(workloads.convolutions, side=96),
    "Convolutions on 16x16": partial(workloads.convolutions, side=16),
}


def measure_scheduling(layers: int) -> Iterator[Row]:
    """The MobileNets, and chains of about so many layers beside chains of a tenth as many."""
    named = {"MobileNetV1": workloads.mobilenet_v1(), "MobileNetV2": workloads.mobilenet_v2()}
    for name, network in named.items():
        yield _row(name, network, median(map(_seconds, [network] * _ROUNDS)), None)
    few = round(layers / FACTOR / _BLOCK_LAYERS) * _BLOCK_LAYERS
    for name, chain in _CHAINS.items():
        short, long = chain(few), chain(few * FACTOR)
        # The short one is repeated, so that both meet as much of the host's noise.
        rounds = [(mean(map(_seconds, [short] * FACTOR)), _seconds(long)) for _ in range(_ROUNDS)]
        ratio = round(median(b / a for a, b in rounds), 1)
        yield _row(name, long, median(seconds for _, seconds in rounds), ratio)


def _row(name: str, network: Network, seconds: float, ratio: float | None) -> Row:
    layers = len(network.layers)
    return {"Network": name, "Layers": layers, "CPU, s": round(seconds, 1), "Ratio": ratio}


def _seconds(network: Network) -> float:
    start = time.process_time()
    schedule(network)
    return time.process_time() - start
