"""For the host: the accelerator's integers to real values."""

from collections.abc import Sequence
from dataclasses import dataclass

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array


@dataclass(frozen=True, eq=False)
class Dequantise(Operation):
    """By its input's encoding, in which each channel has a scale of its own."""

    def output_shape(self) -> tuple[int, ...]:
        (tensor,) = self.inputs
        if tensor.encoding is None:
            raise ValueError(f"{tensor.name!r} has no encoding")
        tensor.encoding.check(tensor.shape[-1:])
        return tensor.shape

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        assert self.inputs[0].encoding
        return [self.inputs[0].encoding.decode(inputs[0])]
