"""Fuse the float graph's nodes into steps, each of which becomes one integer layer."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

import numpy as np

from digital_neuron import graph as g
from digital_neuron.evaluate import evaluate_node
from digital_neuron.graph import Graph, Reals
from dn_models.window import Shape

Activation = g.Clip | g.Pointwise
Value = TypeVar("Value")

_MAX_HOIST = 8
"""How many pools and concatenations a Clip is moved back through."""


@dataclass(frozen=True, eq=False)
class Step:
    """activations(node(inputs) + residual_gain * inputs[1]).

    Tensor 0 is the input and tensor i + 1 is step i's output. `node.inputs` is stale.
    """

    node: g.Conv | g.Add | g.AveragePool | g.MaxPool | g.Concat
    inputs: tuple[int, ...]
    residual_gain: Reals | None = None
    activations: tuple[Activation, ...] = ()

    @property
    def moves_bytes(self) -> bool:
        """Whether the output is made of the inputs' own bytes."""
        return isinstance(self.node, g.MaxPool | g.Concat)

    @property
    def needs_table(self) -> bool:
        return any(isinstance(activation, g.Pointwise) for activation in self.activations)

    @property
    def bounds(self) -> tuple[float, float]:
        """The one clip that a chain of clips amounts to."""
        low, high = -inf, inf
        for clip in self.activations:
            assert isinstance(clip, g.Clip)
            low, high = (min(max(bound, clip.low), clip.high) for bound in (low, high))
        return low, high

    def accumulate(self, inputs: Sequence[Reals]) -> Reals:
        """The real value before the activations."""
        if self.residual_gain is None:
            return evaluate_node(self.node, inputs)
        return evaluate_node(self.node, inputs[:1]) + self.residual_gain * inputs[1]

    def activate(self, x: Reals) -> Reals:
        for activation in self.activations:
            x = evaluate_node(activation, [x])
        return x

    def slope(self, x: Reals) -> Reals:
        """The activations' derivative at `x`, by a small difference."""
        if not self.activations:
            return np.ones_like(x)
        if not self.needs_table:
            low, high = self.bounds
            return ((x > low) & (x < high)).astype(np.float32)
        nudge = np.float32(0.01 * x.std(dtype=np.float64) + 1e-4 * np.abs(x).mean() + 1e-30)
        rise = self.activate(x + nudge) - self.activate(x)
        return np.nan_to_num(rise / nudge, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class Plan:
    """Tensor 0 is `input_gain * input + input_bias`: the host's rounding absorbs that map."""

    steps: tuple[Step, ...]
    shapes: tuple[Shape, ...]
    input_gain: Reals
    input_bias: Reals

    def walk(self, first: Value, visit: Callable[[int, list[Value]], Value]) -> Iterator[Value]:
        """Yield visit(step's index, its inputs' values), keeping each only while it is needed."""
        last_use = {tensor: i for i, step in enumerate(self.steps) for tensor in step.inputs}
        live = {0: first}
        for i, step in enumerate(self.steps):
            live[i + 1] = visit(i, [live[tensor] for tensor in step.inputs])
            for tensor in set(step.inputs):
                if last_use[tensor] == i:
                    del live[tensor]
            yield live[i + 1]


def fuse(graph: Graph) -> Plan:
    """The fewest steps that compute the graph."""
    fuser = _Fuser(graph)
    for output, node in enumerate(graph.nodes, start=1):
        fuser.add(node, output)
    return fuser.plan()


class _Fuser:
    """Steps by the graph tensor that they make, in an order in which they can run."""

    def __init__(self, graph: Graph) -> None:
        self._shapes = graph.shapes
        self._readers = Counter(tensor for node in graph.nodes for tensor in node.inputs)
        self._steps: dict[int, Step] = {}

    def add(self, node: g.Node, output: int) -> None:
        if isinstance(node, Activation):
            step = self._activated(node)
        elif isinstance(node, g.Add):
            step = self._residual(node) or Step(node, node.inputs)
        else:
            assert isinstance(node, g.Conv | g.AveragePool | g.MaxPool | g.Concat)
            step = Step(node, node.inputs)
        self._steps[output] = step

    def plan(self) -> Plan:
        channels = self._shapes[0][2]
        gain, bias = np.ones(channels, np.float32), np.zeros(channels, np.float32)
        steps, source = dict(self._steps), 0
        tensor, first = next(iter(steps.items()))
        is_plain = first.inputs == (0,) and not first.activations and self._readers[0] == 1
        if isinstance(first.node, g.Add) and is_plain and first.node.gains.all() and len(steps) > 1:
            gain, bias, source = first.node.gains[0], first.node.bias, tensor
            del steps[tensor]
        number = {tensor: i for i, tensor in enumerate([source, *steps])}
        renumbered = (replace(s, inputs=tuple(number[t] for t in s.inputs)) for s in steps.values())
        return Plan(tuple(renumbered), tuple(self._shapes[t] for t in number), gain, bias)

    def _private(self, tensor: int) -> Step | None:
        """The step that makes `tensor`, if only one reader would notice a change to it."""
        return self._steps.get(tensor) if self._readers[tensor] == 1 else None

    def _activated(self, node: Activation) -> Step:
        (tensor,) = node.inputs
        hosts = self._hosts(tensor, node, _MAX_HOIST)
        if hosts is None:
            ones = np.ones((1, self._shapes[tensor][2]), np.float32)
            return Step(
                g.Add(node.name, node.inputs, ones, 0 * ones[0]), node.inputs, None, (node,)
            )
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
            return [tensor]
        if not isinstance(node, g.Clip):
            return None
        if isinstance(step.node, g.AveragePool):
            # A pool has no gain a channel with which to meet a given scale. Relu asks for none.
            return [tensor] if (node.low, node.high) == (0, inf) else None
        # A clip commutes with taking a maximum and with concatenation.
        hosts: list[int] = []
        for source in step.inputs:
            found = self._hosts(source, node, reach - 1) if reach else None
            if found is None:
                return None
            hosts += found
        return hosts

    def _residual(self, node: g.Add) -> Step | None:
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
                return Step(conv, (*step.inputs, node.inputs[1 - side]), node.gains[1 - side])
        return None
