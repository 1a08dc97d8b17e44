"""Let the host apply the model's first function, where it is too steep for bytes to follow."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from digital_neuron.ir import graph as g
from digital_neuron.ir.evaluate import evaluate_node
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.quantise import tables
from digital_neuron.quantise.fusing import copy_of, without
from digital_neuron.quantise.statistics import Doubles

_LEAST_GAIN = 3
"""How many times smaller the input's rounding error must become, to be worth the host's work."""
_MOST_KNOTS = 1024
_CURVE_TOLERANCE = 2.0**-12
_PROBES = 1 << 16


def take_curve(graph: Graph, x: Reals) -> tuple[Graph, Doubles | None]:
    """The graph less a function of the input that the host is to apply, and that one's knots.

    `x` is tensor 0.
    """
    chain = _leading_function(graph)
    if not chain:
        return graph, None

    def function(values: Reals) -> Reals:
        start = values.reshape(-1, 1, 1, 1)
        return reduce(lambda y, node: evaluate_node(node, [y])[..., :1], chain, start).ravel()

    pixels = x.reshape(-1, x.shape[3])
    probe = pixels[:: max(1, x.size // _PROBES) | 1]
    exact = function(probe).reshape(probe.shape)
    low, step = pixels.min(axis=0), np.ptp(pixels, axis=0) / 255
    rounded = low + step * np.rint(np.nan_to_num((probe - low) / step))
    before = np.mean(np.square(function(rounded).reshape(probe.shape) - exact, dtype=np.float64))
    after = np.mean(np.square(np.ptp(exact, axis=0) / 255, dtype=np.float64)) / 12
    if not np.isfinite(exact).all() or not before > _LEAST_GAIN**2 * after:
        return graph, None
    last = copy_of(chain[-1].name, len(chain) - 1, x.shape[3])
    nodes = (*chain[:-1], last, *graph.nodes[len(chain) :])
    rest, _ = without(replace(graph, nodes=nodes), set(chain[:-1]))
    return rest, _knots(function, np.r_[probe.ravel(), x.min(), x.max()])


def _leading_function(graph: Graph) -> list[g.Node]:
    """The first nodes, as far as they are one function that is the same for every channel."""
    read = [tensor for node in graph.nodes for tensor in node.inputs]
    read += [head.tensor for head in graph.heads]
    chain: list[g.Node] = []
    for tensor, node in enumerate(graph.nodes):
        is_uniform = isinstance(node, g.Add) and not (np.ptp(node.gains) or np.ptp(node.bias))
        if node.inputs != (tensor,) or read.count(tensor) > 1:
            break
        if not (is_uniform or isinstance(node, g.Clip | g.Pointwise)):
            break
        chain.append(node)
    return chain if any(isinstance(node, g.Pointwise) for node in chain) else []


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
        worst = worst[misses[worst] > tolerance][: min(_MOST_KNOTS - len(x), 64)]
        if len(worst) == 0:
            return np.stack([x.astype(np.float64), y])
        x = np.union1d(x, middles[worst])
