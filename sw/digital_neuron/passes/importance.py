"""How much each channel of a tensor matters, beside the others.

The outputs are judged by their worst channel, so each starts with one over its variance. That is
carried back through the layers, taking all noise as independent.
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Doubles, Tensor
from digital_neuron.quantise.statistics import Statistics

_STEPS_BACK = 3
"""Through how many steps it is carried, by way of the state."""
_CONSTANT = 1e-6
"""A channel that varies by less than this share of its size holds only float32's own noise."""


def with_importance(
    graph: Graph[Layer], found: dict[Tensor, Statistics]
) -> dict[Tensor, Statistics]:
    """The same statistics, each with its `importance`."""
    totals = {tensor: np.zeros_like(seen.low) for tensor, seen in found.items()}
    for _ in range(_STEPS_BACK if graph.state else 1):
        later, totals = totals, {tensor: np.zeros_like(seen.low) for tensor, seen in found.items()}
        for tensor in graph.heads:
            totals[tensor] = 1 / (yardstick(found[tensor]) ** 2 * tensor.channels)
        for tensor, following in graph.state.items():
            totals[following] += later[tensor]
        for tensor in reversed(found):
            seen, totals[tensor] = found[tensor], np.clip(totals[tensor], 1e-100, 1e100)
            if layer := graph.makers.get(tensor):
                of_sums = totals[tensor] * seen.slope
                shares = layer.importances(of_sums, [found[source] for source in layer.inputs])
                for source, share in zip(layer.inputs, shares, strict=True):
                    totals[source] += share
    return {tensor: replace(seen, importance=totals[tensor]) for tensor, seen in found.items()}


def yardstick(seen: Statistics) -> Doubles:
    """What an output's errors are compared with: each channel's deviation, or else the largest."""
    size = np.maximum(np.abs(seen.low), np.abs(seen.high))
    varying = seen.high - seen.low > _CONSTANT * size
    largest = seen.deviation[varying].max() if varying.any() else size.max() or 1.0
    return np.where(varying, seen.deviation, largest)
