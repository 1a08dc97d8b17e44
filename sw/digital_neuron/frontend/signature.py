"""How a file's interpreter takes samples and gives results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.frontend.view import Grid
from digital_neuron.ir.tensor import Array, Reals

Outputs = dict[str, Array]
"""Values by name, samples first."""


@dataclass(frozen=True)
class Signature:
    """What it takes to compare a graph with the model that it was translated from."""

    input_name: str
    input_shape: tuple[int, ...]
    """With the batch, which is one if it is symbolic."""
    input_dtype: np.dtype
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

    def batches_of(self, x: Reals) -> list[Array]:
        """The samples as the model takes them. The last batch is filled up with repeats."""
        parts = (x[start : start + self.batch_size] for start in range(0, len(x), self.batch_size))
        return [np.resize(part, self.input_shape).astype(self.input_dtype) for part in parts]

    def by_sample(self, results: Sequence[Outputs], count: int) -> Outputs:
        """The results of batches as a row for each sample, with quantised values made real."""
        rows = {}
        for name in results[0]:
            parts = [result[name].reshape(self.batch_size, -1) for result in results]
            rows[name] = np.concatenate(parts)[:count]
            if grid := self.grids.get(name):
                rows[name] = (rows[name].astype(np.float64) - grid.zero) * grid.scale
        return rows
