"""The standard nodes that stand for one of onnxruntime's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.frontend.model_file import opset_of
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.onnx.session import attributes_of
from digital_neuron.ir.tensor import Array


@dataclass(frozen=True, eq=False)
class Source:
    """What a rule may need to know of the whole model."""

    opset: int
    stored: Mapping[str, onnx.TensorProto | onnx.SparseTensorProto]
    ranks: Mapping[str, int]
    readers: Mapping[str, Sequence[onnx.NodeProto]]

    @classmethod
    def of(cls, model: onnx.ModelProto, readers: Mapping[str, Sequence[onnx.NodeProto]]) -> Self:
        graph, stored = model.graph, stored_tensors(model.graph)
        for node in graph.node:
            if node.op_type == "Constant" and node.output:
                stored.update((node.output[0], a.t) for a in node.attribute if a.HasField("t"))
        declared = (*graph.input, *graph.value_info)
        ranks = {value.name: len(value.type.tensor_type.shape.dim) for value in declared}
        ranks |= {name: len(tensor.dims) for name, tensor in stored.items()}
        return cls(opset_of(model), stored, ranks, readers)


class Expansion:
    """`expansion.Relu(x)` adds a node and names its result. An input is a name or a constant."""

    def __init__(self, source: Source, node: onnx.NodeProto) -> None:
        self.source, self.node = source, node
        self.nodes: list[onnx.NodeProto] = []
        self.initializers: list[onnx.TensorProto] = []
        self.is_retyped = False
        """Whether the result is a float where the node's was an integer."""
        self.gain = 0.0
        """If the node rounds its input on the fly, the largest norm of a filter."""

    def __getattr__(self, kind: str) -> Callable[..., str]:
        if not kind[0].isupper():
            raise AttributeError(kind)
        return partial(self.add, kind)

    def input(self, number: int) -> str:
        """An empty name if the input is left out."""
        return self.node.input[number] if number < len(self.node.input) else ""

    def is_constant(self, number: int) -> bool:
        return self.input(number) in self.source.stored

    def constant(self, number: int, default: Any = None) -> Array:
        if default is not None and not self.input(number):
            return np.asarray(default)
        return to_array(self.source.stored[self.input(number)])

    def attributes(self, *names: str) -> dict[str, Any]:
        """Those of the names that the node has."""
        return {name: value for name, value in attributes_of(self.node).items() if name in names}

    def attribute(self, name: str, default: Any = None) -> Any:
        value = self.attributes(name).get(name, default)
        return value.decode() if isinstance(value, bytes) else value

    def add(self, kind: str, *inputs: Any, **settings: Any) -> str:
        """A setting becomes an input in the opsets that want it so."""
        if not onnx.defs.has(kind, self.source.opset):
            raise ValueError(f"the model's opset has no {kind}")
        schema, given = onnx.defs.get_schema(kind, self.source.opset), list(inputs)
        for position, formal in enumerate(schema.inputs):
            if formal.name in settings and formal.name not in schema.attributes:
                given += [""] * (position - len(given)) + [settings.pop(formal.name)]
        names = [value if isinstance(value, str) else self._store(value) for value in given]
        while names and not names[-1]:
            names.pop()
        result = self._fresh(kind)
        self.nodes.append(helper.make_node(kind, names, [result], result, **settings))
        return result

    def plus(self, y: str, number: int) -> str:
        """The sum with an input, which may be left out."""
        return self.Add(y, self.input(number)) if self.input(number) else y

    def finish(self, results: str | Sequence[str]) -> None:
        """Give the results the names of the node's outputs."""
        results = [results] if isinstance(results, str) else results
        for result, name in zip(results, self.node.output, strict=True):
            if len(results) == 1 and self.nodes and self.nodes[-1].output[0] == result:
                self.nodes[-1].output[0] = name
            else:
                self.nodes.append(helper.make_node("Identity", [result], [name]))

    def _fresh(self, role: str) -> str:
        return f"{self.node.output[0]}/{role}_{len(self.nodes) + len(self.initializers)}"

    def _store(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.float32) if array.dtype == np.float64 else array
        self.initializers.append(numpy_helper.from_array(array, name := self._fresh("constant")))
        return name


Rule = Callable[[Expansion], str | Sequence[str]]

CONV_ATTRIBUTES = ("auto_pad", "dilations", "group", "kernel_shape", "pads", "strides")
POOL_ATTRIBUTES = (*CONV_ATTRIBUTES, "ceil_mode", "count_include_pad")


def channels_first(e: Expansion, x: str, rank: int, layer: Callable[[str], str]) -> str:
    """A layer that wants its channels first, in a node that may have them last."""
    if not (e.attribute("channels_last") or e.node.op_type.startswith("Nhwc")):
        return layer(x)
    y = layer(e.Transpose(x, perm=[0, rank - 1, *range(1, rank - 1)]))
    return e.Transpose(y, perm=[0, *range(2, rank), 1])


def pool(e: Expansion, kind: str, x: str) -> str:
    """The optimiser spells out defaults that an old opset has no attribute for."""
    defined = onnx.defs.get_schema(kind, e.source.opset).attributes
    settings = e.attributes(*POOL_ATTRIBUTES)
    return e.add(kind, x, **{name: value for name, value in settings.items() if name in defined})
