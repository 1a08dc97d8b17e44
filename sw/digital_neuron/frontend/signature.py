"""How a file's interpreter takes samples and gives results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from digital_neuron.frontend.state import Piece, Values
from digital_neuron.frontend.view import Grid
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array

Outputs = dict[str, Array]
"""Values by name, samples first."""


class Fed(NamedTuple):
    """An input that the host gives. Its shape has the batch, which is one if it is symbolic."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Signature:
    """What it takes to compare a graph with the model that it was translated from."""

    inputs: tuple[Fed, ...]
    state: tuple[Piece, ...]
    """What each of the graph's tensors of state holds."""
    batch_size: int
    grids: Mapping[str, Grid]
    """Of the heads and outputs that are quantised in the model, and real in the graph."""
    softmax_grids: Mapping[str, Grid]
    """Of a QuantizeLinear after a head's own softmax."""
    epsilon: float
    """Of the coarsest floating-point type in which the model computes."""
    integer_bits: int
    """Of the widest integers that hold the input or an activation: 8 or 16."""
    rounded: frozenset[str]
    """The outputs of the QuantizeLinear nodes whose rounding is so coarse that the graph has it."""

    def batches_of(self, x: Array | Inputs) -> list[Values]:
        """The samples as the model takes them. The last batch is filled up with repeats."""
        pairs, size = list(zip(self.inputs, Inputs.of(x).arrays, strict=True)), self.batch_size
        return [
            {
                fed.name: np.resize(a[at : at + size], fed.shape).astype(fed.dtype)
                for fed, a in pairs
            }
            for at in range(0, len(x), size)
        ]

    def by_sample(self, results: Sequence[Values], count: int) -> Outputs:
        """The results of batches as a row for each sample, with quantised values made real."""
        rows = {}
        for name in results[0]:
            parts = [result[name].reshape(self.batch_size, -1) for result in results]
            rows[name] = np.concatenate(parts)[:count]
            if grid := self.grids.get(name):
                rows[name] = (rows[name].astype(np.float64) - grid.zero) * grid.scale
        return rows


class Import(NamedTuple):
    graph: PartitionedGraph[MapOperation]
    signature: Signature
