"""The float graph as steps, each of which becomes one integer layer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir import graph as g
from digital_neuron.ir.evaluate import evaluate_node
from digital_neuron.ir.tensor import Reals
from dn_models.window import Shape

Activation = g.Clip | g.Pointwise
Operation = (
    g.Conv | g.Add | g.AveragePool | g.MaxPool | g.Concat | g.Resample | g.DepthToSpace | g.Gate
)
Value = TypeVar("Value")


def copied_channels(node: g.Conv) -> NDArray[np.intp] | None:
    """The channel that each filter copies, or -1 if it is blank. None if any computes."""
    weights = node.weights.reshape(len(node.weights), -1)
    if node.bias.any() or np.count_nonzero(weights) > len(weights):
        return None
    taps = np.count_nonzero(weights, axis=1)
    if taps.max() > 1 or (weights.sum(axis=1) != taps).any():
        return None
    depth, group = node.weights.shape[3], np.arange(len(weights)) * node.groups // len(weights)
    return np.where(taps, group * depth + weights.argmax(axis=1) % depth, -1)


@dataclass(frozen=True, eq=False)
class Step:
    """activations(node(inputs) + residual_gain * inputs[1]).

    Tensor 0 is the input and tensor i + 1 is step i's output. `node.inputs` is stale. `origin` is
    the graph's tensor that holds the value before the activations. The output is `interleaved` if
    a DepthToSpace reads it.
    """

    node: Operation
    inputs: tuple[int, ...]
    origin: int
    residual_gain: Reals | None = None
    activations: tuple[Activation, ...] = ()
    interleaved: bool = False

    @property
    def moves_bytes(self) -> bool:
        """Whether the output is made of the inputs' own bytes."""
        if isinstance(self.node, g.Resample):
            return self.keeps_encoding and bool(np.isin(self.node.gains, (0, 1)).all())
        return isinstance(self.node, g.MaxPool | g.Concat | g.DepthToSpace)

    @cached_property
    def keeps_encoding(self) -> bool:
        """Whether the output's bytes mean what the inputs' do, as a weighted mean's can."""
        if isinstance(self.node, g.Conv):
            is_plain = self.residual_gain is None and not self.activations and not self.interleaved
            return is_plain and copied_channels(self.node) is not None
        if not isinstance(self.node, g.Resample):
            return self.moves_bytes
        gains = self.node.gains
        return not self.activations and gains.min() >= 0 and np.allclose(gains.sum(axis=1), 1)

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
        """The activations' derivative at `x`, by a difference that is small for each channel."""
        if not self.activations:
            return np.ones_like(x)
        if not self.needs_table:
            low, high = self.bounds
            return ((x > low) & (x < high)).astype(np.float32)
        pixels = x.reshape(-1, x.shape[-1])
        size = 0.01 * pixels.std(axis=0, dtype=np.float64) + 1e-4 * np.abs(pixels).mean(axis=0)
        nudge = (size + 1e-30).astype(np.float32)
        rise = self.activate(x + nudge) - self.activate(x)
        return np.nan_to_num(rise / nudge, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps in the order in which they run, and the tensor of each of the graph's heads.

    Tensor 0 is `input_gain * input + input_bias`: the host's rounding absorbs that map, which is
    by channel or by element. It is the graph's tensor `input_origin`.
    """

    steps: tuple[Step, ...]
    shapes: tuple[Shape, ...]
    heads: tuple[g.Head, ...]
    input_gain: NDArray[np.floating]
    input_bias: NDArray[np.floating]
    input_origin: int = 0

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(head.tensor for head in self.heads)

    @property
    def wide(self) -> set[int]:
        """The outputs that are given as 32-bit sums."""
        unread = set(self.outputs).difference(*(step.inputs for step in self.steps))
        made = {tensor: self.steps[tensor - 1] for tensor in unread}
        return {
            tensor for tensor, step in made.items() if not step.activations and not step.moves_bytes
        }

    def readers(self, tensor: int) -> list[Step]:
        return [step for step in self.steps if tensor in step.inputs]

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
