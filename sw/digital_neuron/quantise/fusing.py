"""Fuse the float graph's nodes into the fewest steps."""

from collections import Counter
from dataclasses import replace
from math import inf

import numpy as np

from digital_neuron.ir import graph as g
from digital_neuron.ir.graph import Graph
from digital_neuron.quantise.steps import Activation, Plan, Step

_MAX_HOIST = 8
"""How many layers that only move bytes an activation is moved back through."""


def fuse(graph: Graph) -> Plan:
    """The fewest steps that compute the graph."""
    fuser = _Fuser(graph)
    for output, node in enumerate(graph.nodes, start=1):
        fuser.add(node, output)
    return fuser.plan()


def without(graph: Graph, dropped: set[g.Node]) -> tuple[Graph, list[int]]:
    """The graph less nodes of one input, and the old number of each tensor that is left.

    Whatever read a dropped node reads that node's input.
    """
    nodes: list[g.Node] = []
    number, kept = [0], [0]
    for output, node in enumerate(graph.nodes, start=1):
        inputs = tuple(number[tensor] for tensor in node.inputs)
        if node in dropped:
            number.append(inputs[0])
        else:
            nodes.append(replace(node, inputs=inputs))
            kept.append(output)
            number.append(len(nodes))
    heads = tuple(replace(head, tensor=number[head.tensor]) for head in graph.heads)
    shapes = tuple(graph.shapes[tensor] for tensor in kept)
    return replace(graph, heads=heads, nodes=tuple(nodes), shapes=shapes), kept


def copy_of(name: str, tensor: int, channels: int) -> g.Add:
    """A node that changes no value, and so lends a tensor a requantiser of its own."""
    return g.Add(
        name, (tensor,), np.ones((1, channels), np.float32), np.zeros(channels, np.float32)
    )


class _Fuser:
    """Steps by the graph tensor that they make, in an order in which they can run."""

    def __init__(self, graph: Graph) -> None:
        self._shapes, self._heads = list(graph.shapes), graph.heads
        self._readers = Counter(tensor for node in graph.nodes for tensor in node.inputs)
        self._readers.update(head.tensor for head in graph.heads)
        self._steps: dict[int, Step] = {}

    def add(self, node: g.Node, output: int) -> None:
        if isinstance(node, Activation):
            step = self._activated(node)
        elif isinstance(node, g.Add):
            step = self._residual(node, output) or Step(node, node.inputs, output)
        elif isinstance(node, g.DepthToSpace):
            step = Step(node, (self._with_exact_scales(node),), output)
        else:
            step = Step(node, node.inputs, output)
        self._steps[output] = step

    def plan(self) -> Plan:
        channels = self._shapes[0][2]
        gain, bias = np.ones(channels, np.float32), np.zeros(channels, np.float32)
        steps, source = dict(self._steps), 0
        tensor, first = next(iter(steps.items()))
        is_plain = first.inputs == (0,) and not first.activations and self._readers[0] == 1
        is_head = any(head.tensor == tensor for head in self._heads)
        if isinstance(first.node, g.Add) and is_plain and first.node.gains.all() and not is_head:
            gain, bias, source = first.node.gains[0], first.node.bias, tensor
            del steps[tensor]
        number = {tensor: i for i, tensor in enumerate([source, *steps])}
        return Plan(
            tuple(replace(s, inputs=tuple(number[t] for t in s.inputs)) for s in steps.values()),
            tuple(self._shapes[tensor] for tensor in number),
            tuple(replace(head, tensor=number[head.tensor]) for head in self._heads),
            gain,
            bias,
            source,
        )

    def _private(self, tensor: int) -> Step | None:
        """The step that makes `tensor`, if only one reader would notice a change to it."""
        return self._steps.get(tensor) if self._readers[tensor] == 1 else None

    def _copy(self, name: str, tensor: int) -> Step:
        return Step(copy_of(name, tensor, self._shapes[tensor][2]), (tensor,), tensor)

    def _with_exact_scales(self, node: g.DepthToSpace) -> int:
        """The node's input, or a copy of it if its maker cannot meet a given scale.

        The channels that are interleaved into one must agree on what a byte means.
        """
        (tensor,) = node.inputs
        if tensor == 0:
            return tensor
        if isinstance(self._steps[tensor].node, g.Conv | g.Add):
            self._steps[tensor] = replace(self._steps[tensor], interleaved=True)
            return tensor
        copy = len(self._shapes)
        self._shapes.append(self._shapes[tensor])
        self._steps[copy] = replace(self._copy(f"{node.name} (rescale)", tensor), interleaved=True)
        self._readers[copy] = 1
        return copy

    def _activated(self, node: Activation) -> Step:
        (tensor,) = node.inputs
        hosts = self._hosts(tensor, node, _MAX_HOIST)
        if hosts is None:
            return replace(self._copy(node.name, tensor), activations=(node,))
        for host in hosts:
            step = self._steps[host]
            self._steps[host] = replace(step, activations=(*step.activations, node))
        return self._steps.pop(tensor)

    def _hosts(self, tensor: int, node: Activation, reach: int) -> list[int] | None:
        """The steps whose requantisers can apply `node` to `tensor`, or None."""
        step = self._private(tensor)
        if step is None:
            return None
        if isinstance(step.node, g.Conv | g.Add):
            # Only the host can apply a map that differs from pixel to pixel.
            return [tensor] if step.node.bias.ndim == 1 else None
        if not step.moves_bytes:
            # These have no gain a channel with which to meet a given scale. Relu asks for none.
            is_relu = isinstance(node, g.Clip) and (node.low, node.high) == (0, inf)
            return [tensor] if is_relu else None
        # Any function commutes with moving values about, and a clip with taking a maximum too.
        if isinstance(step.node, g.MaxPool) and not isinstance(node, g.Clip):
            return None
        hosts: list[int] = []
        for source in step.inputs:
            found = self._hosts(source, node, reach - 1) if reach else None
            if found is None:
                return None
            hosts += found
        return hosts

    def _residual(self, node: g.Add, output: int) -> Step | None:
        """A two-input Add as part of the later convolution that feeds it, if there is one."""
        if len(node.inputs) != 2:
            return None
        for side in sorted((0, 1), key=lambda side: -node.inputs[side]):
            step = self._private(node.inputs[side])
            if step and isinstance(step.node, g.Conv) and len(step.inputs) == 1:
                if step.activations:
                    continue
                gain = node.gains[side]
                weights = step.node.weights * gain[:, None, None, None]
                conv = replace(step.node, weights=weights, bias=step.node.bias * gain + node.bias)
                del self._steps[node.inputs[side]]
                inputs = (*step.inputs, node.inputs[1 - side])
                return Step(conv, inputs, output, node.gains[1 - side])
        return None
