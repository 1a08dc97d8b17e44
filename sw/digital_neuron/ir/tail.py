"""The tail: what the host computes from the accelerator's outputs to get the file's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import UserError

if TYPE_CHECKING:
    from digital_neuron.ir.onnx.tail_vetting import VettedTail


@dataclass(frozen=True, eq=False)
class Tail:
    """A serialised ONNX graph from the heads, by name, to the file's outputs.

    Every input and output has the file's own batch size as its first axis. The graph is vetted
    before anything else is done with it, and a ValueError says why it is not safe to run.
    """

    model: bytes

    @cached_property
    def _vetted(self) -> "VettedTail":
        # Loading onnx takes a while, and most networks have no tail.
        from digital_neuron.ir.onnx.tail_vetting import vet_tail

        return vet_tail(self.model)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Tail, (self.model,)

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shape of one sample of each head."""
        return self._vetted.inputs

    @property
    def outputs(self) -> dict[str, tuple[int, ...]]:
        """The shape of one sample of each of the file's outputs."""
        return self._vetted.outputs

    @property
    def operators(self) -> tuple[str, ...]:
        """The ONNX operators, in the order in which they run."""
        return self._vetted.operators

    def check(self, heads: Mapping[str, tuple[int, ...]]) -> None:
        """Raise ValueError unless the graph is safe to run on heads of these names and shapes."""
        if self.inputs != {name: tuple(shape) for name, shape in heads.items()}:
            raise ValueError("the tail's inputs are not the accelerator's outputs")

    def run(self, heads: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """The file's outputs in its own order. Samples come first in every array.

        Real values are float32. Integers and truth values keep their type.
        """
        vetted = self._vetted
        count, size = len(heads[next(iter(vetted.inputs))]), vetted.batch
        batches = []
        for start in range(0, max(count, 1), size):
            # The last batch is filled up with repeats.
            feeds = {
                name: np.resize(heads[name][start : start + size], (size, *shape)).astype("f4")
                for name, shape in vetted.inputs.items()
            }
            try:
                batches.append(vetted.run(feeds))
            except ValueError as error:
                raise UserError(f"the network's tail cannot be computed: {error}") from error
        outputs = [np.concatenate(parts)[:count] for parts in zip(*batches, strict=True)]
        return {
            name: y if y.dtype.kind in "biu" else y.astype(np.float32)
            for name, y in zip(vetted.outputs, outputs, strict=True)
        }
