"""What the host can do to the input before it rounds it to bytes, where bytes would lose too much.

A function that is steep where the data is becomes a curve. A dense layer's inputs, if they differ
greatly in size within one channel, each get a scale of their own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from digital_neuron import graph as g
from digital_neuron.evaluate import evaluate_node
from digital_neuron.graph import Graph, Reals
from digital_neuron.quantise import tables
from digital_neuron.quantise.fusing import copy_of, without
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.steps import Plan

_LEAST_GAIN = 3
"""How many times smaller the input's rounding error must become, to be worth the host's work."""
_FEWEST_SAMPLES = 16
"""Fewer do not show the range of a single element."""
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


def scale_elements(plan: Plan, x: Reals) -> Plan:
    """The plan with a gain and a bias for each element of the input, if that pays.

    `x` is the plan's tensor 0. Only a dense layer can take such a map into its weights.
    """
    first, whole = plan.steps[0], plan.shapes[0][:2]
    node = first.node
    is_only = plan.readers(0) == [first] and first.inputs == (0,)
    if not isinstance(node, g.Conv) or not is_only or len(x) < _FEWEST_SAMPLES:
        return plan
    if node.groups > 1 or node.window.kernel != whole or any(node.window.pads) or whole == (1, 1):
        return plan
    low, high = x.min(axis=0).astype(np.float64), x.max(axis=0).astype(np.float64)
    shared = high.max(axis=(0, 1)) - low.min(axis=(0, 1))
    varies = np.where(high > low, high - low, 0)
    # Each filter's rounding noise over its own size, with a scale by channel and by element.
    energy = np.square(node.weights, dtype=np.float64)
    own, together = (
        np.einsum("fyxc,yxc->f", energy, span**2) for span in (varies, shared * (varies > 0))
    )
    if not (together > _LEAST_GAIN**2 * own).any():
        return plan
    importance = np.einsum("fyxc,f->yxc", energy, 1 / np.where(own > 0, own, np.inf))
    typical = np.sqrt(np.mean(importance * varies**2) / importance)
    span = np.maximum(varies, np.fmin(typical, shared))
    span, centre = np.where(span > 0, span, 1), (low + high) / 2
    bias = node.bias + np.einsum("fyxc,yxc->f", node.weights, centre)
    dense = replace(node, weights=(node.weights * span).astype("f4"), bias=bias.astype("f4"))
    return replace(
        plan,
        steps=(replace(first, node=dense), *plan.steps[1:]),
        input_gain=plan.input_gain / span,
        input_bias=(plan.input_bias - centre) / span,
    )
