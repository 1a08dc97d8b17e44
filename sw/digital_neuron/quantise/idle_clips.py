"""Leave out the clips that would cost a layer and do next to nothing.

A model in QuantizeLinear form has one at the range of every tensor, its input included.
"""

from dataclasses import replace

import numpy as np

from digital_neuron import graph as g
from digital_neuron.evaluate import tensors
from digital_neuron.graph import Graph, Reals
from digital_neuron.quantise.steps import Activation, Plan, fuse


def without_idle_clips(graph: Graph, x: Reals) -> Graph:
    """The graph less each costly clip that changes samples `x` less than one more rounding would.

    A clip that a requantiser applies for nothing stays, and so does one at the output.
    """
    chains = [chain for chain in _costly_chains(fuse(graph)) if graph.nodes[-1] not in chain]
    if not chains:
        return graph
    readers: dict[int, list[g.Clip]] = {}
    for clip in (node for chain in chains for node in chain if isinstance(node, g.Clip)):
        readers.setdefault(clip.inputs[0], []).append(clip)
    idle = {
        clip
        for index, tensor in enumerate(tensors(graph, x))
        for clip in readers.get(index, ())
        if _is_idle(clip, tensor)
    }
    return _without(graph, {node for chain in chains if idle.issuperset(chain) for node in chain})


def _costly_chains(plan: Plan) -> list[tuple[Activation, ...]]:
    """The activations that are a step by themselves, or keep an Add out of a convolution."""
    summed = {
        tensor
        for step in plan.steps
        if isinstance(step.node, g.Add) and len(step.inputs) == 2
        for tensor in step.inputs
    }
    chains = []
    for output, step in enumerate(plan.steps, start=1):
        node = step.node
        is_copy = isinstance(node, g.Add) and (node.gains == 1).all() and not node.bias.any()
        is_barrier = isinstance(node, g.Conv) and output in summed
        if step.activations and len(step.inputs) == 1 and (is_copy or is_barrier):
            chains.append(step.activations)
    return [chain for chain in chains if all(isinstance(node, g.Clip) for node in chain)]


def _is_idle(clip: g.Clip, x: Reals) -> bool:
    """Whether it takes off less than rounding each channel to 256 steps would add."""
    clipped = np.clip(x, np.float32(clip.low), np.float32(clip.high))
    step = np.ptp(clipped, axis=(0, 1, 2)) / 255
    taken = np.square(x - clipped).mean(axis=(0, 1, 2), dtype=np.float64)
    in_steps = np.divide(taken, step**2, out=np.zeros_like(taken), where=taken > 0)
    return bool(in_steps.mean() <= 1 / 12)


def _without(graph: Graph, dropped: set[Activation]) -> Graph:
    """Whatever read a dropped node reads that node's input."""
    nodes: list[g.Node] = []
    number, shapes = [0], [graph.shapes[0]]
    for node, shape in zip(graph.nodes, graph.shapes[1:], strict=True):
        inputs = tuple(number[tensor] for tensor in node.inputs)
        if node in dropped:
            number.append(inputs[0])
        else:
            nodes.append(replace(node, inputs=inputs))
            shapes.append(shape)
            number.append(len(nodes))
    heads = (replace(graph.heads[0], tensor=len(nodes)),)
    return replace(graph, heads=heads, nodes=tuple(nodes), shapes=tuple(shapes))
