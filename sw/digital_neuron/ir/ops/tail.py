"""For the host: the operators after the last layer that only it can run, as ONNX."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array, Tensor
from digital_neuron.messages.errors import UserError

if TYPE_CHECKING:
    from digital_neuron.ir.onnx.tail_vetting import VettedTail


@lru_cache(maxsize=8)
def _vetted(model: bytes) -> "VettedTail":
    # Loading onnx takes a while, and most networks have no tail.
    from digital_neuron.ir.onnx.tail_vetting import vet_tail

    return vet_tail(model)


@dataclass(frozen=True, eq=False)
class Tail(Operation):
    """`model` is a serialised ONNX graph from the heads, by name, to the file's outputs.

    Every input and output has the file's own batch size as its first axis. The graph is vetted
    before anything else is done with it, and a ValueError says why it is not safe to run. Real
    outputs are float32. Integers and truth values keep their type.
    """

    model: bytes

    @property
    def operators(self) -> tuple[str, ...]:
        """The ONNX operators, in the order in which they run."""
        return _vetted(self.model).operators

    @property
    def origins(self) -> tuple[str, ...]:
        """The operator that computes each output, or "" if that is a head."""
        return _vetted(self.model).origins

    def new_outputs(self) -> tuple[Tensor, ...]:
        vetted = _vetted(self.model)
        if vetted.inputs != {tensor.name: tensor.shape for tensor in self.inputs}:
            raise ValueError("the tail's inputs are not the accelerator's outputs")
        return tuple(
            Tensor(name, shape, dtype.name if dtype.kind in "biu" else "float32")
            for (name, shape), dtype in zip(vetted.outputs.items(), vetted.dtypes, strict=True)
        )

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        vetted, count = _vetted(self.model), len(inputs[0])
        size, batches = vetted.batch, []
        for start in range(0, max(count, 1), size):
            # The last batch is filled up with repeats.
            feeds = {
                tensor.name: np.resize(x[start : start + size], (size, *tensor.shape)).astype("f4")
                for tensor, x in zip(self.inputs, inputs, strict=True)
            }
            try:
                batches.append(vetted.run(feeds))
            except ValueError as error:
                raise UserError(f"the network's tail cannot be computed: {error}") from error
        return [
            np.concatenate(parts)[:count].astype(tensor.dtype)
            for tensor, *parts in zip(self.outputs, *batches, strict=True)
        ]

    def details(self) -> list[str]:
        return [" ".join(self.operators)]
