"""Pass: give each tensor the range that a quantised file states, to compile with no samples.

Each rounding in the file reaches the graph as a Clip at the ends of its integers.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Doubles, Tensor
from digital_neuron.passes.calibration import Calibration

_SETTLING_STEPS = 4


def state_ranges(
    whole: PartitionedGraph[MapOperation], samples: Calibration
) -> PartitionedGraph[MapOperation]:
    """Synthetic samples reach both ends of the input's range. Real ones leave the graph alone."""
    if not samples.synthetic:
        return whole
    graph = whole.accelerator
    ranges = _reachable(graph, [*samples.samples.arrays, *graph.initial])
    # What a tensor's only reader cuts off need not be held.
    uses = graph.uses()
    for reader in reversed(graph.operations):
        source, ends = reader.inputs[0], ranges[reader.output]
        if uses[source] == 1 and isinstance(reader, ops.Clip):
            ranges[source] = np.clip(ranges[source], *ends)
        elif uses[source] == 1 and ops.is_rescaling(reader) and reader.gains.all():
            needed = np.sort((ends - reader.bias) / reader.gains, axis=0)
            ranges[source] = np.clip(ranges[source], *needed)
    stated = {tensor: replace(tensor, stated=ends) for tensor, ends in ranges.items()}
    return replace(whole, accelerator=graph.with_tensors(stated))


def _reachable(graph: Graph[MapOperation], inputs: list[Array]) -> dict[Tensor, Doubles]:
    """State holds all that it can be given. If that goes on growing, it has no bound."""
    ends = {
        tensor: np.array([[x.min()], [x.max()]], np.float64).repeat(tensor.channels, axis=1)
        for tensor, x in zip(graph.inputs, inputs, strict=True)
    }
    for step in count():
        ranges = dict(graph.walk([*ends.values()], lambda each, given: [each.output_range(given)]))
        for tensor, following in graph.state.items():
            sides = np.array([[-1], [1]])
            wider = np.where(step < _SETTLING_STEPS, ranges[following], sides * np.inf)
            ends[tensor] = np.where(
                sides * ranges[following] > sides * ends[tensor], wider, ends[tensor]
            )
        if all(np.array_equal(ends[tensor], ranges[tensor]) for tensor in graph.state):
            break
    return ranges
