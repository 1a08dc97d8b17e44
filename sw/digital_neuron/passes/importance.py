"""How much each channel of a tensor matters, beside the others.

The outputs are judged by their worst channel, so each starts with one over its variance. That is
carried back through the layers, taking all noise as independent.
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Doubles, Tensor
from digital_neuron.quantise.statistics import Statistics

_CONSTANT = 1e-6
"""A channel that varies by less than this share of its size holds only float32's own noise."""
_MOST_GAIN = 100
"""By how much an output's activation may multiply the squared relative error of its sums."""


def with_importance(
    whole: PartitionedGraph[Layer], found: dict[Tensor, Statistics]
) -> dict[Tensor, Statistics]:
    """The same statistics, each with its `importance`."""
    graph = whole.accelerator
    totals = {tensor: np.zeros_like(seen.low) for tensor, seen in found.items()}
    for tensor, yardstick in output_yardsticks(whole, found).items():
        totals[tensor] += 1 / (yardstick**2 * len(yardstick))
    for tensor in reversed(found):
        seen, totals[tensor] = found[tensor], np.clip(totals[tensor], 1e-100, 1e100)
        if layer := graph.makers.get(tensor):
            of_sums = totals[tensor] * seen.slope
            if seen.sums and not graph.readers[tensor]:
                most = _MOST_GAIN / (_yardstick(seen.sums) ** 2 * len(of_sums))
                of_sums = np.minimum(of_sums, most)
            shares = layer.importances(of_sums, [found[source] for source in layer.inputs])
            for source, share in zip(layer.inputs, shares, strict=True):
                totals[source] += share
    return {tensor: replace(seen, importance=totals[tensor]) for tensor, seen in found.items()}


def output_yardsticks(
    whole: PartitionedGraph[Layer], found: dict[Tensor, Statistics]
) -> dict[Tensor, Doubles]:
    """What an error in each channel of each output is to be compared with."""
    yardsticks = {}
    for tensor, head in zip(whole.accelerator.outputs, whole.host.heads, strict=True):
        own = _yardstick(found[tensor])
        # An error counts the same in any of a softmax's inputs.
        yardsticks[tensor] = np.full_like(own, np.sqrt(np.mean(own**2))) if head.softmax else own
    return yardsticks


def _yardstick(seen: Statistics) -> Doubles:
    """Each channel's deviation. A constant one takes that of its sums, or else the largest."""
    size = np.maximum(np.abs(seen.low), np.abs(seen.high))
    varying = seen.high - seen.low > _CONSTANT * size
    largest = seen.deviation[varying].max() if varying.any() else size.max() or 1.0
    return np.where(varying, seen.deviation, _yardstick(seen.sums) if seen.sums else largest)
