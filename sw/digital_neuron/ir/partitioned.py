"""A whole model in floating point, parted between the host and the accelerator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Array, Reals

Op = TypeVar("Op", bound=MapOperation, covariant=True)
NewOp = TypeVar("NewOp", bound=MapOperation)

_CHUNK_ELEMENTS = 1 << 22
"""Samples go through together until their largest tensor has this many elements."""


@dataclass(frozen=True, eq=False)
class PartitionedGraph(Generic[Op]):
    """The accelerator's inputs and heads are the host's, in order. No head is an input."""

    host: Host
    accelerator: Graph[Op]

    @property
    def input(self) -> Port:
        return self.host.input

    @property
    def macs(self) -> int:
        return sum(operation.macs for operation in self.accelerator.operations)

    @property
    def largest_tensor(self) -> int:
        """In elements."""
        return max(tensor.size for tensor in self.accelerator.numbers)

    @property
    def elements(self) -> int:
        """Of all the accelerator's tensors together."""
        return sum(tensor.size for tensor in self.accelerator.numbers)

    def after(self, rewrite: Callable[[Graph[Op]], Graph[NewOp]]) -> "PartitionedGraph[NewOp]":
        """The result of a pass that changes the accelerator's part alone."""
        return PartitionedGraph(self.host, rewrite(self.accelerator))

    def run(self, x: Array | Inputs) -> dict[str, Array]:
        """The file's outputs by name, for samples of its inputs. State is fed back."""
        x, heads = Inputs.of(x).map(partial(np.asarray, dtype=np.float32)), len(self.host.heads)
        states, step, parts = self.states(x), max(1, _CHUNK_ELEMENTS // self.largest_tensor), []
        with np.errstate(all="ignore"):
            for start in range(0, len(x), step):
                rows = slice(start, start + step)
                inputs = [*self.host.send(x[rows]), *(state[rows] for state in states)]
                parts.append(self.host.receive(self.accelerator.run(inputs)[:heads]))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def states(self, x: Inputs) -> list[Reals]:
        """The value that each tensor of state has as each sample begins."""
        graph = self.accelerator
        found = [np.empty((len(x), *tensor.shape), np.float32) for tensor in graph.state]
        if not found:
            return found
        given, advance = self.host.send(x), graph.rebuilt(graph.makers, [*graph.state.values()])
        streams = np.array([(each.start, each.stop) for each in x.streams()])
        now, ends = streams.T  # The streams go side by side.
        state: list[Array] = [each[None].repeat(len(now), axis=0) for each in graph.initial]
        with np.errstate(all="ignore"):
            while len(now):
                for history, values in zip(found, state, strict=True):
                    history[now] = values
                state, goes_on = (
                    advance.run([*(each[now] for each in given), *state]),
                    now + 1 < ends,
                )
                now, ends, state = now[goes_on] + 1, ends[goes_on], [s[goes_on] for s in state]
        return found

    def __str__(self) -> str:
        parts = {"host": self.host.before, "accelerator": self.accelerator}
        sections = [*parts.items(), ("host", self.host.after)]
        return "\n".join(f"{side}:\n{graph}".replace("\n", "\n  ") for side, graph in sections)
