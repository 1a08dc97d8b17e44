"""What a TFLite file keeps from step to step, as inputs and outputs of the ONNX model."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from digital_neuron.frontend.state import Carried
from digital_neuron.frontend.tflite.writer import Value, Writer, constant
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array


@dataclass(eq=False)
class _Variable:
    first: Value
    initial: Array
    latest: Value


class Variables:
    """Each goes by a key: the name of a resource, or the tensor that holds it. All are real."""

    def __init__(self, onnx: Writer, keep_state: bool) -> None:
        self._onnx, self.keep_state = onnx, keep_state
        self._variables: dict[Hashable, _Variable] = {}
        self.assigned: dict[Hashable, Value] = {}
        """Those that were written before they were read."""
        self.afresh: list[Hashable] = []
        """The tensors of cells that start each sample from zero."""
        self.stored: dict[Hashable, Array] = {}
        """Each resource's first value, as the file stores it."""
        self.is_initialising = False

    def latest(self, key: Hashable) -> Value | None:
        """Its value, if this step has read or written it yet."""
        return self._variables[key].latest if key in self._variables else self.assigned.get(key)

    def declare(self, key: Hashable, name: str, initial: Array) -> Value:
        limits.check_elements(initial.shape)
        first = Value(name, initial.dtype, initial.shape)
        self._variables[key] = _Variable(first, initial, first)
        return first

    def read(self, key: Hashable, name: str, initial: Array) -> Value:
        return self.latest(key) or self.declare(key, self._onnx.unique(name), initial)

    def write(self, key: Hashable, value: Value) -> None:
        if (variable := self._variables.get(key)) is None:
            self.assigned[key] = value
        elif np.prod(value.shape) == variable.initial.size:
            variable.latest = value
        else:
            raise Refusal(
                f"{variable.first.name!r} has the shape {list(variable.initial.shape)}, and "
                f"its next value has {list(value.shape)}"
            )

    def of_cell(self, key: Hashable, name: str, shape: tuple[int, ...], steps: int) -> Value:
        """A cell of several steps starts from zero, unless its state is to be kept."""
        zeros = np.zeros(shape, np.float32)
        if steps == 1 or self.keep_state or key in self.assigned:
            return self.read(key, name, zeros)
        self.afresh.append(key)
        return constant(zeros)

    def finish(self) -> tuple[list[Value], list[Value], dict[Hashable, Carried]]:
        """The model's further inputs and outputs. What is never written is a constant."""
        inputs, outputs, state = [], [], {}
        for key, each in self._variables.items():
            if each.latest is each.first:
                self._onnx.named(constant(each.initial), each.first.name)
                continue
            self._onnx.begin(each.first.name)
            inputs.append(each.first)
            outputs.append(self._onnx.named(each.latest, self._onnx.fresh("next")))
            state[key] = Carried(outputs[-1].name, each.first.name, each.initial)
        return inputs, outputs, state
