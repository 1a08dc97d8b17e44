"""Turn a TFLite subgraph into an ONNX model of standard operators.

Each tensor becomes a value of the same name that holds real numbers. A quantised one has been
through QuantizeLinear and DequantizeLinear, so the model rounds and saturates where the file does.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from onnx import helper

from digital_neuron.frontend.tflite.call import Call
from digital_neuron.frontend.tflite.dilation import UNPAIRED, with_dilations
from digital_neuron.frontend.tflite.flatbuffer import ABSENT, Corrupt, Operator, Subgraph, Tensor
from digital_neuron.frontend.tflite.operators import CELLS, CONVERTERS, KEEP_LEVELS, PASS_ON
from digital_neuron.frontend.tflite.operators.arithmetic import fused_activation
from digital_neuron.frontend.tflite.variables import Variables
from digital_neuron.frontend.tflite.writer import UNKNOWN, Value, Writer, constant
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array

DOMAIN = "tflite"
"""Of a node that stands for an operator that was not converted. Its `doc_string` says why."""

_FLOAT = np.dtype(np.float32)
_MOST_NESTED = 8
_MISFITS = (ValueError, LookupError, TypeError, ArithmeticError, struct.error)
"""What NumPy and Python raise on inputs and options that do not agree."""


def unique_names(graph: Subgraph) -> list[str]:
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


class Scope:
    """One run of a subgraph. Tensors go by their numbers."""

    def __init__(self, graph: Subgraph, onnx: Writer, variables: Variables, outer: "Scope | None"):
        self.graph, self.onnx, self.variables = graph, onnx, variables
        self.tensors = list(graph.tensors)
        """A quantised one that is computed from constants, as by DENSIFY, gains its data."""
        self.values: dict[int, Value] = {}
        self._depth: int = outer._depth + 1 if outer else 0
        self._main: Scope = outer._main if outer else self
        self._unrolled = 0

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

    def stored_in(self, number: int, values: Array) -> Value:
        """A constant as a quantised tensor holds it."""
        tensor = self.tensors[number]
        self.tensors[number] = replace(tensor, data=(stored := tensor.stored(values)))
        return constant(tensor.real(stored))

    def rounded(self, call: Call, value: Value, number: int) -> Value:
        tensor = self.tensors[number]
        if tensor.quantisation is None:
            return value
        if value.data is not None:
            return self.stored_in(number, value.data)
        if call.operator.kind in PASS_ON:
            return value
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
        state = {
            n for n in operator.inputs if operator.kind in CELLS and self.tensors[n].is_variable
        }
        inputs = [None if number in state else self.value(number) for number in operator.inputs]
        call = Call(self.onnx, operator, inputs, self.tensors, self.variables, self.run)
        result = CONVERTERS[operator.kind](call)
        results = [result] if isinstance(result, Value) else result
        if len(results) != len(operator.outputs):
            raise Refusal(f"it cannot have {len(operator.outputs)} outputs")
        outputs = {}
        for number, value in zip(operator.outputs, results, strict=True):
            if self._depth and 0 in value.shape:  # A loop's last step leaves no more of its list.
                value = constant(np.zeros(value.shape, value.dtype))
            if UNKNOWN in value.shape or (value.data is None and 0 in value.shape):
                raise Refusal("its result is empty, or has a shape that depends on the data")
            value = value if operator.kind in CELLS else fused_activation(call, value)
            outputs[number] = self.named(self.rounded(call, value, number), number, operator)
        return outputs

    def named(self, value: Value, number: int, operator: Operator) -> Value:
        """Only the main subgraph's tensors keep their names."""
        return value

    def run(self, index: int, arguments: Sequence[Value]) -> list[Value]:
        """The outputs of another subgraph."""
        if (graph := self.graph.called.get(index)) is None or self._depth == _MOST_NESTED:
            raise Refusal("it runs a subgraph that does not exist, or is nested too deeply")
        self._main._unrolled += 1 + len(graph.operators)
        if self._main._unrolled > limits.MAX_NODES:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_NODES:,} operators")
        inner = Scope(graph, self.onnx, self.variables, self)
        for number, value in zip(graph.inputs, arguments, strict=True):
            if value.data is not None and graph.tensors[number].quantisation:
                value = inner.stored_in(number, value.data)
            inner.values[number] = value
        for operator in with_dilations(graph):
            try:
                inner.values |= inner.convert(operator)
            except Refusal as refusal:
                raise Refusal(f"at a {operator.kind} within it, {refusal}") from refusal
        return list(filter(None, map(inner.value, graph.outputs)))


class Conversion(Scope):
    """The main subgraph as `model`, whose outputs and state are real values.

    `shapes` has each input's. Some inputs may be `fixed`, and `fed_back` has the output of others.
    """

    def __init__(
        self,
        graph: Subgraph,
        shapes: Mapping[int, tuple[int, ...]],
        fixed: Mapping[int, Array],
        fed_back: Mapping[int, int],
        keep_state: bool,
    ) -> None:
        self.names = unique_names(graph)
        onnx = Writer(self.names)
        super().__init__(graph, onnx, Variables(onnx, keep_state), None)
        self.operators: dict[int, Operator] = {}
        """The operator behind each tensor that is computed from the input."""
        inputs = []
        for number, shape in shapes.items():
            self.tensors[number].check_type()
            self.onnx.begin(self.names[number])
            if number in fixed:
                self.tensors[number] = replace(self.tensors[number], data=fixed[number])
            elif number in fed_back:
                self.recall(number, shape, self.tensors[fed_back[number]])
            else:
                inputs.append(self.feed(number, shape))
        with np.errstate(all="ignore"):
            for operator in with_dilations(graph):
                self.visit(operator)
            outputs = {number: self.output(number) for number in dict.fromkeys(graph.outputs)}
        for number, output in fed_back.items():
            self.variables.write(number, outputs.pop(output))
        now, following, self.state = self.variables.finish()
        inner = [self.values[number] for number in self.operators if number not in outputs]
        self.model = self.onnx.model(inputs + now, [*outputs.values(), *following], inner)

    def feed(self, number: int, shape: tuple[int, ...]) -> Value:
        """The input as the interpreter takes it, which for a quantised file is an integer."""
        tensor = self.tensors[number]
        self.values[number] = given = Value(self.names[number], tensor.dtype, shape)
        if tensor.quantisation:
            self.values[number] = self.onnx.DequantizeLinear(given, *self.scale_and_zero(tensor))
        elif tensor.dtype.kind == "f":
            self.values[number] = self.onnx.cast(given, _FLOAT)
        return given

    def recall(self, number: int, shape: tuple[int, ...], source: Tensor) -> None:
        """An input that is state, and is rounded afresh if its levels are not its output's."""
        tensor = self.tensors[number]
        zeros = np.zeros(shape, tensor.real(np.zeros((), tensor.dtype)).dtype)
        value = self.variables.declare(number, self.names[number], zeros)
        if tensor.quantisation and _levels(tensor) != _levels(source):
            settings = self.scale_and_zero(tensor)
            value = self.onnx.DequantizeLinear(
                self.onnx.QuantizeLinear(value, *settings), *settings
            )
        self.values[number] = value

    def named(self, value: Value, number: int, operator: Operator) -> Value:
        if value.data is not None:
            return value
        return self.onnx.named(value, self.names[number], operator.kind in CELLS | PASS_ON)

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

    def take_effect(self, operator: Operator) -> None:
        """Convert an operator that has no output, and so can have no obstacle in its place."""
        try:
            self.convert(operator)
        except (Refusal, *_MISFITS) as error:
            raise Refusal(f"{operator.kind}: {error}") from error

    def visit(self, operator: Operator) -> None:
        if not operator.outputs:
            if operator.kind in PASS_ON:
                self.take_effect(operator)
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
        except _MISFITS as error:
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
