"""Pass: let the host rescale the input, which costs it nothing as it rounds to bytes."""

from dataclasses import replace

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.ops import Add
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals


def hand_over_scaling(whole: PartitionedGraph[Layer]) -> PartitionedGraph[Layer]:
    """A first layer that only rescales the input, by channel or by element, moves to the host."""
    graph, before = whole.accelerator, whole.host.before
    first, *rest = graph.operations
    is_alone = graph.uses()[graph.input] == len(first.inputs) == 1 and not first.activations
    if not (isinstance(first, Add) and is_alone and first.gains.all()):
        return whole
    if first.output in graph.outputs:
        return whole
    moved = replace(first, inputs=before.outputs, outputs=())
    before = Graph(before.inputs, (*before.operations, moved), moved.outputs)
    graph = Graph(first.outputs, tuple(rest), graph.outputs)
    return PartitionedGraph(replace(whole.host, before=before), graph)


def input_scaling(host: Host) -> tuple[Reals, Reals]:
    """The gain and the bias that the host applies last."""
    if isinstance(last := host.before.operations[-1], Add):
        return last.gains[0], last.bias
    return np.ones(last.output.channels, np.float32), np.zeros(last.output.channels, np.float32)
