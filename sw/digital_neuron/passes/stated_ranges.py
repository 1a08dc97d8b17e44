"""Pass: give each tensor the range that a quantised file states, to compile with no samples.

Each rounding in the file reaches the graph as a Clip at the ends of its integers.
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.passes.calibration import Calibration


def state_ranges(
    whole: PartitionedGraph[MapOperation], samples: Calibration
) -> PartitionedGraph[MapOperation]:
    """Synthetic samples reach both ends of the input's range. Real ones leave the graph alone."""
    if not samples.synthetic:
        return whole
    graph, x = whole.accelerator, samples.samples
    first = np.array([[x.min()], [x.max()]], np.float64).repeat(graph.input.channels, axis=1)
    ranges = dict(graph.walk([first], lambda operation, inputs: [operation.output_range(inputs)]))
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
