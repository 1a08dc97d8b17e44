"""Turn a TFLite subgraph into an ONNX model of standard operators.

Each tensor becomes a value of the same name that holds real numbers. A quantised one has been
through QuantizeLinear and DequantizeLinear, so the model rounds and saturates where the file does.
"""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from onnx import helper

from digital_neuron.frontend.tflite.call import Call
from digital_neuron.frontend.tflite.dilation import UNPAIRED, with_dilations
from digital_neuron.frontend.tflite.flatbuffer import ABSENT, Corrupt, Operator, Subgraph, Tensor
from digital_neuron.frontend.tflite.operators import CONVERTERS, KEEP_LEVELS
from digital_neuron.frontend.tflite.operators.arithmetic import fused_activation
from digital_neuron.frontend.tflite.writer import UNKNOWN, Value, Writer, constant
from digital_neuron.ir.limits import Refusal

DOMAIN = "tflite"
"""Of a node that stands for an operator that was not converted. Its `doc_string` says why."""

_FLOAT = np.dtype(np.float32)


def _unique_names(graph: Subgraph) -> list[str]:
    """Of tensors that share a name, an input or an output keeps it."""
    names, taken = [tensor.name for tensor in graph.tensors], set[str]()
    for number in dict.fromkeys([*graph.inputs, *graph.outputs, *range(len(names))]):
        while names[number] in taken:
            names[number] += f"_{number}"
        taken.add(names[number])
    return names


def _levels(tensor: Tensor) -> tuple[float, ...] | None:
    """What an int8 and a uint8 tensor have in common if they stand for the same values."""
    return (grid.scale, *grid.span) if (grid := tensor.grid) else None


class Conversion:
    """A subgraph as `model`, whose outputs are real values. Tensors go by their numbers."""

    def __init__(self, graph: Subgraph, input_shapes: Sequence[tuple[int, ...]]) -> None:
        self.tensors = list(graph.tensors)
        """A quantised one that is computed from constants, as by DENSIFY, gains its data."""
        self.names = _unique_names(graph)
        self.onnx = Writer(self.names)
        self.values: dict[int, Value] = {}
        self.operators: dict[int, Operator] = {}
        """The operator behind each tensor that is computed from the input."""
        inputs = [self.feed(*pair) for pair in zip(graph.inputs, input_shapes, strict=True)]
        with np.errstate(all="ignore"):
            for operator in with_dilations(graph):
                self.visit(operator)
            outputs = [self.output(number) for number in dict.fromkeys(graph.outputs)]
        inner = [self.values[number] for number in self.operators if number not in graph.outputs]
        self.model = self.onnx.model(inputs, outputs, inner)

    def present(self, numbers: Sequence[int]) -> list[Tensor]:
        return [self.tensors[number] for number in numbers if number != ABSENT]

    def value(self, number: int) -> Value | None:
        tensor = self.tensors[number]
        if number == ABSENT or number in self.values:
            return self.values.get(number)
        if tensor.data is None:
            raise Refusal(f"nothing in the model gives its input {tensor.name!r}")
        return constant(tensor.real(tensor.data))

    def scale_and_zero(self, tensor: Tensor) -> tuple[np.ndarray, np.ndarray]:
        if (grid := tensor.grid) is None:
            raise Refusal(f"{tensor.name!r} is computed, and has a scale for each channel")
        if not grid.low <= grid.zero <= grid.high:
            raise Refusal(f"the zero point of {tensor.name!r} is outside its type")
        return np.array(grid.scale, np.float32), np.array(grid.zero, tensor.dtype)

    def feed(self, number: int, shape: tuple[int, ...]) -> Value:
        """The input as the interpreter takes it, which for a quantised file is an integer."""
        tensor = self.tensors[number]
        tensor.check_type()
        self.onnx.begin(self.names[number])
        self.values[number] = given = Value(self.names[number], tensor.dtype, shape)
        if tensor.quantisation:
            self.values[number] = self.onnx.DequantizeLinear(given, *self.scale_and_zero(tensor))
        elif tensor.dtype.kind == "f":
            self.values[number] = self.onnx.cast(given, _FLOAT)
        return given

    def rounded(self, call: Call, value: Value, number: int) -> Value:
        tensor = self.tensors[number]
        if tensor.quantisation is None:
            return value
        if value.data is not None:
            stored = tensor.stored(value.data)
            self.tensors[number] = replace(tensor, data=stored)
            return constant(tensor.real(stored))
        settings, sources = self.scale_and_zero(tensor), self.present(call.operator.inputs)
        levels = {_levels(source) for source in sources if source.dtype not in ("int32", "int64")}
        is_clipped = call.option("fusedActivationFunction")
        if call.operator.kind in KEEP_LEVELS and not is_clipped and levels == {_levels(tensor)}:
            return value
        return self.onnx.DequantizeLinear(self.onnx.QuantizeLinear(value, *settings), *settings)

    def convert(self, operator: Operator) -> dict[int, Value]:
        if operator.kind not in CONVERTERS:
            raise Refusal(UNPAIRED.get(operator.kind, "the operator is not supported"))
        for tensor in self.present(operator.inputs + operator.outputs):
            tensor.check_type()
        call = Call(self.onnx, operator, [self.value(n) for n in operator.inputs], self.tensors)
        result = CONVERTERS[operator.kind](call)
        results = [result] if isinstance(result, Value) else result
        if len(results) != len(operator.outputs):
            raise Refusal(f"it cannot have {len(operator.outputs)} outputs")
        outputs = {}
        for number, value in zip(operator.outputs, results, strict=True):
            if UNKNOWN in value.shape or (value.data is None and 0 in value.shape):
                raise Refusal("its result is empty, or has a shape that depends on the data")
            value = self.rounded(call, fused_activation(call, value), number)
            is_computed = value.data is None
            outputs[number] = self.onnx.named(value, self.names[number]) if is_computed else value
        return outputs

    def obstacle(self, operator: Operator, reason: str) -> dict[int, Value]:
        """A node for the importer to refuse, with the shapes that the file declares."""
        given = [self.values[n] for n in operator.inputs if n in self.values]
        inputs = [value.name for value in given if value.data is None]
        names = [self.names[number] for number in operator.outputs]
        node = helper.make_node(operator.kind, inputs, names, doc_string=reason, domain=DOMAIN)
        self.onnx.nodes.append(node)
        outputs = {}
        for number in operator.outputs:
            tensor = self.tensors[number]
            stored = _FLOAT if tensor.quantisation else tensor.dtype
            outputs[number] = Value(self.names[number], stored, tensor.shape)
        return outputs

    def visit(self, operator: Operator) -> None:
        if not operator.outputs:
            return
        if len({*operator.outputs} - self.values.keys()) < len(operator.outputs):
            raise Corrupt(f"{self.names[operator.outputs[0]]!r} is written twice")
        # The converter lists, between semicolons, every operation that it fused into this one.
        self.onnx.begin(self.names[operator.outputs[0]].partition(";")[0])
        try:
            outputs = self.convert(operator)
        except Refusal as refusal:
            self.onnx.undo()
            outputs = self.obstacle(operator, str(refusal))
        except (ValueError, LookupError, TypeError, ArithmeticError, struct.error) as error:
            self.onnx.undo()
            outputs = self.obstacle(operator, f"its inputs and options do not agree: {error}")
        self.values |= outputs
        self.operators |= {n: operator for n, value in outputs.items() if value.data is None}

    def output(self, number: int) -> Value:
        if number in self.operators:
            return self.values[number]
        if number not in self.values and self.tensors[number].data is None:
            raise Corrupt(f"nothing gives its output {self.names[number]!r}")
        value = self.value(number)
        assert value is not None
        return value if value.data is None else self.onnx.named(value, self.names[number])
