"""The ranges that a quantised file states, for compiling with no calibration data.

Each rounding in the file reaches the graph as a Clip at the ends of its integers. A range is an
array (2, channels) of the least and the greatest value, infinite where the file says nothing.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from digital_neuron.ir import graph as g
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.quantise.statistics import Doubles, Statistics
from digital_neuron.quantise.steps import Plan, copied_channels

_POINTS = 1025
_LARGE_POOL, _MEAN_ROOM = 49, 1.5


def stated_ranges(graph: Graph, x: Reals) -> list[Doubles]:
    """The range of every tensor. `x` is tensor 0, and reaches both ends of the input's range."""
    ranges = [np.array([[x.min()], [x.max()]], np.float64).repeat(x.shape[3], axis=1)]
    for node, shape in zip(graph.nodes, graph.shapes[1:], strict=True):
        ranges.append(_forward(node, [ranges[tensor] for tensor in node.inputs], shape[2]))
    # What a tensor's only reader cuts off need not be held.
    readers = Counter(tensor for node in graph.nodes for tensor in node.inputs)
    readers.update(head.tensor for head in graph.heads)
    for output, node in reversed(list(enumerate(graph.nodes, start=1))):
        source = node.inputs[0]
        if len(node.inputs) > 1 or readers[source] > 1:
            continue
        if isinstance(node, g.Clip):
            ranges[source] = np.clip(ranges[source], *ranges[output])
        elif isinstance(node, g.Add) and node.bias.ndim == 1 and node.gains.all():
            needed = np.sort((ranges[output] - node.bias) / node.gains, axis=0)
            ranges[source] = np.clip(ranges[source], *needed)
    return ranges


def with_stated_ranges(
    plan: Plan, found: list[Statistics], ranges: Sequence[Doubles]
) -> list[Statistics]:
    """The statistics, each with its `stated`. `ranges` are by tensor of the fused graph."""
    stated = [replace(found[0], stated=ranges[plan.input_origin])]
    for step, seen in zip(plan.steps, found[1:], strict=True):
        ends = ranges[step.origin]
        sums = seen.sums and replace(seen.sums, stated=ends)
        if isinstance(step.node, g.AveragePool) and step.node.divisor.min() >= _LARGE_POOL:
            ends = _of_mean(ends, stated[step.inputs[0]], seen)
        for activation in step.activations:
            ends = _forward(activation, [ends], ends.shape[1])
        stated.append(replace(seen, sums=sums, stated=ends))
    return stated


def _of_mean(ends: Doubles, source: Statistics, mean: Statistics) -> Doubles:
    """A file gives a pool its input's range, but a mean of many pixels stays far inside that.

    It does not if the pixels crowd at the end of their range, as after a Relu6.
    """
    assert source.stated is not None
    sizes = [np.abs([seen.low, seen.high]).max() for seen in (source, mean)]
    if not 0 < sizes[0] < 0.99 * np.abs(source.stated).max():
        return ends
    share = np.clip(_MEAN_ROOM * sizes[1] / sizes[0], 0.5, 1)
    return np.clip(ends, *(share * np.abs(source.stated).max() * np.array([-1, 1])))


def _forward(node: g.Node, inputs: list[Doubles], channels: int) -> Doubles:
    """A range that holds all that the node can make of these."""
    ends = inputs[0]
    match node:
        case g.Clip():
            return np.clip(ends, node.low, node.high)
        case g.Pointwise() if np.isfinite(ends).all():
            values = node.function(np.linspace(ends.min(), ends.max(), _POINTS, dtype=np.float32))
            if np.isfinite(values).all():
                return np.array([[values.min()], [values.max()]], np.float64).repeat(channels, 1)
        case g.Add() if node.bias.ndim > 1:
            pixels = ends[:, None, None] * node.gains + node.bias
            return np.stack([pixels.min(axis=(0, 1, 2)), pixels.max(axis=(0, 1, 2))])
        case g.Add():
            terms = np.where(node.gains[:, None] == 0, 0, node.gains[:, None] * np.stack(inputs))
            return np.sort(terms, axis=1).sum(axis=0) + node.bias
        case g.Conv() if (sources := copied_channels(node)) is not None:
            return np.stack([np.minimum(ends[0], 0), np.maximum(ends[1], 0)])[:, sources]
        case g.Concat():
            return np.concatenate(inputs, axis=1)
        case g.MaxPool():
            return ends
        case g.AveragePool():
            return np.stack([np.minimum(ends[0], 0), np.maximum(ends[1], 0)])
        case g.Resample() if node.gains.min() >= 0:
            return np.sort(ends * node.gains.sum(axis=1).max(), axis=0)
        case g.DepthToSpace():
            phases = ends.reshape(2, -1, channels)
            return np.stack([phases[0].min(axis=0), phases[1].max(axis=0)])
        case g.Gate() if np.isfinite(inputs).all():
            corners = ends[:, None] * inputs[1]
            return np.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    return np.array([[-np.inf], [np.inf]]).repeat(channels, axis=1)
