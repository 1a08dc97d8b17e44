"""Pass: let the host apply the model's first function, if it is too steep for bytes to follow."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Activation, MapOperation
from digital_neuron.ir.ops.curve import MAX_KNOTS
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Doubles, Reals, Tensor
from digital_neuron.passes.calibration import Calibration
from digital_neuron.quantise import tables

_LEAST_GAIN = 3
"""How many times smaller the input's rounding error must become, to be worth the host's work."""
_CURVE_TOLERANCE = 2.0**-12
_PROBES = 1 << 16


def hand_over_curve(
    graph: PartitionedGraph[MapOperation], samples: Calibration
) -> PartitionedGraph[MapOperation]:
    """The function becomes a Curve on the host, and a copy takes its place."""
    for index in range(0 if samples.synthetic else len(graph.host.inputs)):
        graph = _hand_over(graph, index, samples)
    return graph


def _hand_over(
    graph: PartitionedGraph[MapOperation], index: int, samples: Calibration
) -> PartitionedGraph[MapOperation]:
    rest, ports = graph.accelerator, list(graph.host.inputs)
    if not (chain := _leading_function(rest, rest.inputs[index])):
        return graph

    def function(values: Reals) -> Reals:
        start = values.reshape(-1, 1, 1, 1)
        return reduce(lambda y, each: each.evaluate([y])[..., :1], chain, start).ravel()

    x = samples.inputs(graph.host, samples.fitted)[index]
    pixels = x.reshape(-1, x.shape[3])
    probe = pixels[:: max(1, x.size // _PROBES) | 1]
    exact = function(probe).reshape(probe.shape)
    low, step = pixels.min(axis=0), np.ptp(pixels, axis=0) / 255
    rounded = low + step * np.rint(np.nan_to_num((probe - low) / step))
    before = np.mean(np.square(function(rounded).reshape(probe.shape) - exact, dtype=np.float64))
    after = np.mean(np.square(np.ptp(exact, axis=0) / 255, dtype=np.float64)) / 12
    if not np.isfinite(exact).all() or not before > _LEAST_GAIN**2 * after:
        return graph
    knots = _knots(function, np.r_[probe.ravel(), x.min(), x.max()])
    ports[index] = replace(ports[index], curve=knots)
    host, copy = graph.host.with_ports(ports), ops.copy_of(chain[-1].name, rest.inputs[index])
    return PartitionedGraph(host, rest.rebuilt({**rest.makers, chain[-1].output: copy}))


def _leading_function(graph: Graph[MapOperation], tensor: Tensor) -> list[MapOperation]:
    """The first operations, as far as they are one function that is the same for every channel."""
    uses, chain = graph.uses(), []
    while uses[tensor] == len(graph.readers[tensor]) == 1:
        (each,) = graph.readers[tensor]
        is_uniform = isinstance(each, ops.Add) and not (np.ptp(each.gains) or np.ptp(each.bias))
        if len(each.inputs) > 1 or not (is_uniform or isinstance(each, Activation)):
            break
        chain.append(each)
        tensor = each.output
    return chain if any(isinstance(each, ops.Pointwise) for each in chain) else []


def _knots(function: Callable[[Reals], Reals], seen: Reals) -> Doubles:
    """Start from where the data is, then halve the pieces that are furthest from straight."""
    low, high = float(seen.min()), float(seen.max())
    span = high - low
    low = max(low - span, low / 64) if low >= 0 else low - span
    high = min(high + span, high / 64) if high < 0 else high + span
    x = np.unique(np.r_[np.quantile(seen, np.linspace(0, 1, 65)), low, high].astype(np.float32))
    tolerance = _CURVE_TOLERANCE * np.ptp(function(seen))
    while True:
        y, middles = tables.evaluate(function, x), (x[:-1] + x[1:]) / 2
        # A staircase may pass through the middle of a long piece, so look off the middle too.
        misses = np.zeros(len(middles))
        for share in (0.19, 0.5, 0.77):
            between = (x[:-1] + share * np.diff(x)).astype(np.float32)
            straight = np.interp(between, x, y)
            misses = np.maximum(misses, np.abs(tables.evaluate(function, between) - straight))
        misses[(middles <= x[:-1]) | (middles >= x[1:])] = 0
        worst = np.argsort(-misses * np.diff(x), kind="stable")
        worst = worst[misses[worst] > tolerance][: min(MAX_KNOTS - len(x), 64)]
        if len(worst) == 0:
            return np.stack([x.astype(np.float64), y])
        x = np.union1d(x, middles[worst])
