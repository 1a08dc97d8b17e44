"""Is `compile`'s figure true? Random networks with wide spreads of weights, biases and inputs.

    python -m dn_tools.bench.accuracy.spreads FIRST_SEED [END]

Each network is compiled, and then measured on fresh samples from the same source.
"""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf, prod

import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals, Tensor
from digital_neuron.pipeline import quantise
from dn_models import inference
from dn_models.window import Shape, Window

FRESH_SAMPLES = 500
FINE, POOR = 0.15, 0.30
"""A network within the first should seldom be warned of, and one beyond the second always."""

Random = np.random.RandomState
"""Its stream, unlike Generator's, is the same in every release of NumPy."""

_SOURCES: dict[str, Callable[[Random, tuple[int, ...]], np.ndarray]] = {
    "normal": lambda random, shape: random.standard_normal(shape),
    "uniform": lambda random, shape: random.uniform(0, 3, shape),
    "exponential": lambda random, shape: random.exponential(1, shape),
    "lognormal": lambda random, shape: random.lognormal(0, 0.8, shape),
    "student": lambda random, shape: random.standard_t(4, shape),
    "sparse": lambda random, shape: random.normal(0, 3, shape) * (random.rand(*shape) < 0.1),
}
_FUNCTIONS: tuple[Callable[[Reals], np.ndarray], ...] = (
    np.tanh,
    lambda x: (1 + np.tanh(x / 2)) / 2,
    lambda x: x * (1 + np.tanh(x / 2)) / 2,
    lambda x: x * np.clip(x / 6 + 0.5, 0, 1),
    lambda x: np.maximum(x, x / 10),
)


@dataclass(frozen=True)
class Trial:
    """What `compile` said of one network's worst channel, and what fresh samples gave."""

    seed: int
    source: str
    said: float
    found: float
    warned: bool

    @property
    def misled(self) -> bool:
        return not self.warned and self.found > POOR


class _Network:
    """Grows a chain of layers. As after training, a filter's size ignores its inputs' sizes."""

    def __init__(self, random: Random, probe: Reals) -> None:
        self.random, self.tensors = random, [probe]
        self.nodes: list[MapOperation] = []
        self.input = Tensor("x", probe.shape[1:])

    def add(
        self, kind: Callable[..., MapOperation], *fields: object, skip: int | None = None
    ) -> None:
        numbers = (len(self.nodes), *(() if skip is None else (skip,)))
        inputs = tuple(self.nodes[i - 1].output if i else self.input for i in numbers)
        self.nodes.append(kind(f"n{len(self.nodes)}", inputs, *fields))
        self.tensors.append(self.nodes[-1].evaluate([self.tensors[i] for i in numbers]))

    def conv(self, filters: int, window: Window, decades: float, groups: int = 1) -> None:
        random, x = self.random, self.tensors[-1]
        shape = (*window.kernel, x.shape[3] // groups)
        sizes = 10 ** random.uniform(-decades, decades, filters)
        weights = random.standard_t(5, (filters, *shape)) / prod(shape) ** 0.5
        weights *= sizes[:, None, None, None]
        spread = x.std(axis=(0, 1, 2))
        spread = np.where(spread > 0, np.maximum(spread, 1e-3 * np.abs(x).max(axis=(0, 1, 2))), 1)
        weights /= spread.reshape(groups, 1, 1, -1)
        centre = (weights * x.mean(axis=(0, 1, 2)).reshape(groups, 1, 1, -1)).sum(axis=(1, 2, 3))
        bias = sizes * random.normal(0, random.choice([0.2, 1, 2]), filters) - centre
        self.add(ops.Conv, window, weights.astype("f4"), bias.astype("f4"), groups)

    def activation(self) -> None:
        choice = self.random.randint(len(_FUNCTIONS) + 5)
        if choice < len(_FUNCTIONS):
            self.add(ops.Pointwise, _FUNCTIONS[choice])
        else:
            self.add(ops.Clip, 0, 6 if choice == len(_FUNCTIONS) else inf)

    def graph(self) -> PartitionedGraph:
        last = self.nodes[-1].output
        host = Host.between([plain_port("x", self.input)], [plain_port("y", last)])
        return PartitionedGraph(host, Graph((self.input,), tuple(self.nodes), (last,)))


def plain_port(name: str, tensor: Tensor) -> Port:
    """One whose samples are laid out as the tensor is."""
    return Port(name, tensor.shape, np.arange(tensor.size), tensor)


def network(seed: int) -> tuple[PartitionedGraph, str, Reals, Reals]:
    """A graph, the name of its inputs' distribution, calibration samples and fresh ones."""
    random = Random(seed)
    side = int(random.choice([1, 1, 6]))
    shape: Shape = (side, side, int(random.choice([4, 8, 16] if side == 1 else [1, 3, 4])))
    source, count = str(random.choice(list(_SOURCES))), int(random.choice([100, 300]))
    sizes = 10 ** (random.uniform(-2, 2, shape[2]) * random.choice([0, 1]))
    centres = sizes * random.normal(0, random.choice([0, 1, 30 if side == 1 else 1]), shape[2])
    x = _SOURCES[source](random, (200 + count + FRESH_SAMPLES, *shape)) * sizes + centres
    probe, calibration, fresh = np.split(x.astype(np.float32), [200, 200 + count])
    net, decades = _Network(random, probe), random.choice([0.3, 1, 1.5])
    window = Window((3, 3), pads=(1, 1, 1, 1)) if side > 1 else Window()
    width = int(random.choice([8, 16, 32] if side == 1 else [8, 12]))
    for depth in range(random.randint(1, 4)):
        start = len(net.nodes)
        net.conv(width, window, decades, width if depth and side > 1 and random.rand() < 0.4 else 1)
        if depth and random.rand() < 0.3:
            net.add(ops.Add, np.ones((2, width), "f4"), np.zeros(width, "f4"), skip=start)
        net.activation()
    if side > 1 and random.rand() < 0.3:
        net.add(ops.MaxPool, Window((side, side)))
    elif side > 1 and random.rand() < 0.4:
        net.add(ops.AveragePool, Window((side, side)), np.full((1, 1), side * side))
    net.conv(int(random.choice([1, 4, 10])), Window(), random.choice([0, 2]))
    if random.rand() < 0.25:
        net.activation()
    return net.graph(), source, calibration, fresh


def worst_channel(graph: PartitionedGraph, compiled: CompiledNetwork, x: Reals) -> float:
    """The largest RMS error over the standard deviation, among the channels that vary."""
    exact = graph.run(x)["y"].astype(np.float64)
    ours = compiled.dequantise_output(inference.run(compiled.network, compiled.quantise_input(x)))
    spread, rms = exact.std(axis=(0, 1, 2)), np.sqrt(np.mean((ours - exact) ** 2, axis=(0, 1, 2)))
    varies = spread > 1e-6 * np.abs(exact).max(axis=(0, 1, 2))
    return float(np.max(rms[varies] / spread[varies], initial=0))


def trial(seed: int, weight_bits: int = 8) -> Trial:
    """Compile one network and measure it."""
    graph, source, calibration, fresh = network(seed)
    compiled = quantise(graph, calibration, weight_bits, Preprocessing())
    found = worst_channel(graph, compiled, fresh)
    return Trial(seed, source, compiled.quality.error, found, bool(compiled.quality.warnings))


def measure(seeds: Iterable[int]) -> list[dict[str, object]]:
    """A row for each distribution of the inputs, and one for them all."""
    trials = [trial(seed) for seed in seeds]
    groups = {source: [t for t in trials if t.source == source] for source in _SOURCES}
    return [
        {
            "source": source,
            "networks": len(group),
            "said": round(100 * float(np.median([t.said for t in group])), 2),
            "found": round(100 * float(np.median([t.found for t in group])), 2),
            "fine": sum(t.found < FINE for t in group),
            "false_alarms": sum(t.warned and t.found < FINE for t in group),
            "poor": sum(t.found > POOR for t in group),
            "misled": [t.seed for t in group if t.misled],
        }
        for source, group in (groups | {"all": trials}).items()
        if group
    ]


def main() -> int:
    """Print each trial. Return 1 if `compile` misled about any."""
    parser = argparse.ArgumentParser(description="Hold compile's figure to fresh samples.")
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int, nargs="?")
    options, misled = parser.parse_args(), False
    for result in map(trial, range(options.first, options.end or options.first + 1)):
        print(result, "MISLED" * result.misled)
        misled |= result.misled
    return int(misled)


if __name__ == "__main__":
    sys.exit(main())
