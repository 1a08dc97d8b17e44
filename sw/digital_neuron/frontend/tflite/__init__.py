"""The front end for TFLite files, whose interpreter is LiteRT.

`flatbuffer` reads the file, `conversion` writes it as ONNX with the help of `operators`, and
`tolerance` says how far each converted operator may be from `litert`.
"""

from collections.abc import Sequence
from pathlib import Path

from digital_neuron.frontend import ends, stepwise
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.tflite import litert, tolerance
from digital_neuron.frontend.tflite.conversion import Conversion
from digital_neuron.frontend.tflite.flatbuffer import Tensor, Unreadable, read_subgraph
from digital_neuron.frontend.tflite.operators.detection import POSTPROCESS
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx.session import CannotRun, session
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError


def _input_shape(path: Path, tensor: Tensor, asked: Sequence[int] | None) -> tuple[int, ...]:
    """The file stores 1 for the length of a dynamic axis, unless it was told of another."""
    declared = [
        None if axis in tensor.dynamic_axes and (asked or length == 1) else length
        for axis, length in enumerate(tensor.shape)
    ]
    shape = tuple(length or 1 for length in ends.fixed_shape(path, tensor.name, declared, asked))
    limits.check_elements(shape, limits.MAX_PADDED_ELEMENTS)
    return shape


class TfliteFile:
    interpreter = "LiteRT"

    def __init__(
        self, path: Path, content: bytes, input_shape: Sequence[int] | None, cut_at: Sequence[str]
    ) -> None:
        self.files = [path]
        self._path, self._content = path, content
        try:
            self._graph = graph = read_subgraph(content)
            first, *others = (graph.tensors[number] for number in graph.inputs)
            shapes = [_input_shape(path, first, input_shape), *(other.shape for other in others)]
            self._conversion = Conversion(graph, shapes)
        except Unreadable as error:
            raise UserError(f"{path}: {error}") from error
        except Refusal as refusal:
            raise UserError(f"{path}: cannot be imported: {refusal}") from refusal
        self.model = ends.cut(path, self._conversion.model, cut_at)
        self._numbers = {self._conversion.names[n]: n for n in self._conversion.operators}

    def _tensors(self, batches: Sequence[Array], names: Sequence[str]) -> list[dict[int, Array]]:
        """LiteRT's real values of these tensors, by number, for each batch."""
        operators, tensors = self._conversion.operators, self._graph.tensors
        widened = (n for op in self._graph.operators if op.kind == "DEQUANTIZE" for n in op.inputs)
        if any(tensors[number].is_pruned for number in widened):
            raise CannotRun("its DEQUANTIZE would read pruned weights as if they were dense")
        numbers = [self._numbers[name] for name in names]
        detections = {operators[n].outputs for n in numbers if operators[n].kind == POSTPROCESS}
        numbers = list(dict.fromkeys([*numbers, *(n for outputs in detections for n in outputs)]))
        try:
            results = litert.run(self._content, batches, numbers)
        except litert.Refused as refusal:
            raise CannotRun(refusal) from refusal
        seen = [{n: tensors[n].real(y) for n, y in zip(numbers, ys, strict=True)} for ys in results]
        for values in seen:
            for *rows, count in detections:
                for number in rows:  # LiteRT leaves the rows beyond the count as they were.
                    values[number][:, int(values[count].item()) :] = 0
        return seen

    def run(self, batches: Sequence[Array]) -> list[dict[str, Array]]:
        names = [output.name for output in self.model.graph.output]
        if not self._numbers.keys() >= set(names):
            # A cut within an operator, as before its activation, is no tensor of LiteRT's.
            converted, source = session(self.model), self.model.graph.input[0].name
            return [dict(zip(names, converted({source: b}), strict=True)) for b in batches]
        results = self._tensors(batches, names)
        return [{name: values[self._numbers[name]] for name in names} for values in results]

    def check_conversion(self, batches: Sequence[Array]) -> None:
        conversion = self._conversion
        values, model = conversion.values, conversion.model
        wanted = {name for node in live_nodes(self.model.graph) for name in node.output}
        names = [name for name in self._numbers if name in wanted]
        if not names:
            return
        steps, source = None, self._graph.inputs[0]
        for batch, tensors in zip(batches, self._tensors(batches, names), strict=True):
            for number, array in tensors.items():
                if (value := values[number]).shape != array.shape:
                    how = f"is {value.shape}, not {array.shape}"
                    raise stepwise.differs(self._path, value.name, how)
            known = tensors | {source: conversion.tensors[source].real(batch)}
            seen = {values[n].name: y.astype(values[n].dtype) for n, y in tensors.items()}
            allowed = {values[n].name: tolerance.allowed(conversion, n, known) for n in tensors}
            steps = steps or stepwise.Steps(self._path, model, seen)
            steps.check({model.graph.input[0].name: batch}, seen, allowed)
