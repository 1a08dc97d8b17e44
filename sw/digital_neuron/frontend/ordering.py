"""Put a model's nodes in an order in which they can run, leaving out the dead ones."""

import heapq
from collections import defaultdict

import onnx

from digital_neuron.frontend.model_file import graphs_in


def names_read(node: onnx.NodeProto) -> list[str]:
    """The node's inputs, and the outer values that its branches or bodies read."""
    names = list(node.input)
    for attribute in node.attribute:
        if attribute.HasField("g"):
            for graph in graphs_in(attribute.g):
                names += [name for inner in graph.node for name in inner.input]
                names += [output.name for output in graph.output]
    return [name for name in names if name]


def live_nodes(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """The nodes that the outputs need, in the file's order as far as that can run.

    A ValueError says that there is no such order.
    """
    nodes = list(graph.node)
    producer: dict[str, int] = {}
    for number, node in enumerate(nodes):
        for name in filter(None, node.output):
            if producer.setdefault(name, number) != number:
                raise ValueError(f"two nodes write {name!r}")
    waits_for: dict[int, set[int]] = {}
    readers = defaultdict(list)
    pending = [producer[output.name] for output in graph.output if output.name in producer]
    while pending:
        number = pending.pop()
        if number not in waits_for:
            waits_for[number] = {producer[n] for n in names_read(nodes[number]) if n in producer}
            pending += waits_for[number]
            for earlier in waits_for[number]:
                readers[earlier].append(number)
    ready = sorted(number for number, earlier in waits_for.items() if not earlier)
    order = []
    while ready:
        number = heapq.heappop(ready)
        order.append(nodes[number])
        for reader in readers[number]:
            waits_for[reader].remove(number)
            if not waits_for[reader]:
                heapq.heappush(ready, reader)
    if len(order) < len(waits_for):
        raise ValueError("its nodes form a cycle")
    return order
