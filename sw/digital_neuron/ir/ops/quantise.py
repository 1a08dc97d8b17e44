"""For the host: real values to the accelerator's integers."""

from collections.abc import Sequence
from dataclasses import dataclass

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array, Tensor
from digital_neuron.quantise.encoding import Encoding


@dataclass(frozen=True, eq=False)
class Quantise(Operation):
    """The nearest integer, ties to even, saturating."""

    encoding: Encoding

    def new_outputs(self) -> tuple[Tensor, ...]:
        shape = self.output_shape()
        self.encoding.check(shape[-1:], shape)
        return (Tensor(self.name, shape, f"uint{self.encoding.bits}", self.encoding),)

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        return [self.encoding.encode(inputs[0])]
