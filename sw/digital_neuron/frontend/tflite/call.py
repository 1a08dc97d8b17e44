"""What the conversion of one TFLite operator is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from digital_neuron.frontend.tflite.flatbuffer import Operator, Tensor
from digital_neuron.frontend.tflite.variables import Variables
from digital_neuron.frontend.tflite.writer import Value, Writer
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array


@dataclass(frozen=True)
class Call:
    """The inputs hold real values, whatever the file stores. One that is left out is None."""

    onnx: Writer
    operator: Operator
    inputs: Sequence[Value | None]
    tensors: Sequence[Tensor]
    """All the subgraph's."""
    variables: Variables
    run: Callable[[int, Sequence[Value]], list[Value]]
    """Converts one run of another subgraph, and gives its outputs."""

    @property
    def x(self) -> Value:
        return self.value(0)

    @property
    def values(self) -> list[Value]:
        return [self.value(number) for number in range(len(self.inputs))]

    @property
    def result(self) -> Tensor:
        """The file's description of the first output."""
        return self.tensors[self.operator.outputs[0]]

    def tensor(self, number: int) -> Tensor:
        """The file's description of an input."""
        return self.tensors[self.operator.inputs[number]]

    def optional(self, number: int) -> Value | None:
        return self.inputs[number] if number < len(self.inputs) else None

    def value(self, number: int) -> Value:
        if (value := self.optional(number)) is None:
            raise Refusal(f"its input {number} is missing")
        return value

    def constant(self, number: int, role: str) -> Array:
        if (data := self.value(number).data) is None:
            raise Refusal(f"its {role} must be constant")
        return data

    def integers(self, number: int, role: str) -> list[int]:
        if (data := self.constant(number, role)).dtype.kind not in "iu":
            raise Refusal(f"its {role} must be of an integer type")
        return [int(item) for item in np.ravel(data)]

    def option(self, name: str, default: Any = 0) -> Any:
        """An interpreter takes a missing table of options as zeros."""
        value = self.operator.options.get(name)
        return default if value is None else value


Converter = Callable[[Call], Value | Sequence[Value]]
