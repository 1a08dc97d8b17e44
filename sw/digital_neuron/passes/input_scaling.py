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
    """A first layer that only rescales an input, by channel or by element, moves to the host."""
    graph, before = whole.accelerator, whole.host.before
    for index, tensor in enumerate(graph.given):
        first = graph.readers[tensor][0] if graph.readers[tensor] else None
        is_plain = isinstance(first, Add) and first.gains.all() and not first.activations
        if not (first and is_plain and graph.uses()[tensor] == len(first.inputs) == 1):
            continue
        if first.output in graph.heads:
            continue
        moved = replace(first, inputs=before.outputs[index : index + 1], outputs=())
        ends = (*before.outputs[:index], moved.output, *before.outputs[index + 1 :])
        before = Graph(before.inputs, (*before.operations, moved), ends)
        rest = tuple(each for each in graph.operations if each is not first)
        inputs = (*graph.inputs[:index], first.output, *graph.inputs[index + 1 :])
        graph = replace(graph, inputs=inputs, operations=rest)
    if graph is whole.accelerator:
        return whole
    return PartitionedGraph(replace(whole.host, before=before), graph)


def input_scaling(host: Host, index: int) -> tuple[Reals, Reals]:
    """The gain and the bias that the host applies last to one of its inputs."""
    if isinstance(last := host.before.makers[host.before.outputs[index]], Add):
        return last.gains[0], last.bias
    return np.ones(last.output.channels, np.float32), np.zeros(last.output.channels, np.float32)
