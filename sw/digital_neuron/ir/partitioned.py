"""A whole model in floating point, parted between the host and the accelerator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Array

Op = TypeVar("Op", bound=MapOperation, covariant=True)
NewOp = TypeVar("NewOp", bound=MapOperation)

_CHUNK_ELEMENTS = 1 << 22
"""Samples go through together until their largest tensor has this many elements."""


@dataclass(frozen=True, eq=False)
class PartitionedGraph(Generic[Op]):
    """The accelerator's outputs are the host's heads, in order. Each is an operation's own."""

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

    def run(self, x: Array) -> dict[str, Array]:
        """The file's outputs by name, for samples of its input."""
        x, step = np.asarray(x, np.float32), max(1, _CHUNK_ELEMENTS // self.largest_tensor)
        with np.errstate(all="ignore"):
            parts = [
                self.host.receive(self.accelerator.run([self.host.send(x[start : start + step])]))
                for start in range(0, len(x), step)
            ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def __str__(self) -> str:
        parts = {"host": self.host.before, "accelerator": self.accelerator}
        sections = [*parts.items(), ("host", self.host.after)]
        return "\n".join(f"{side}:\n{graph}".replace("\n", "\n  ") for side, graph in sections)
