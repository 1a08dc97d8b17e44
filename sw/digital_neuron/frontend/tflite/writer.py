"""Write an ONNX graph node by node, knowing each value's shape and computing the constant ones."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.frontend.sharing import SharedArrays
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx import constants
from digital_neuron.ir.tensor import Array

OPSET = 21
"""The first that quantises to 16 bits."""
UNKNOWN = -1
"""The length of an axis that depends on the data."""


@dataclass(frozen=True, eq=False)
class Value:
    """A constant has `data`, and gets a name only when a node reads it."""

    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    data: Array | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def type(self) -> onnx.TypeProto:
        shape = [None if length == UNKNOWN else length for length in self.shape]
        return helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(self.dtype), shape)


def constant(data: Any) -> Value:
    """Python's floats become float32, and its integers int64."""
    array = np.asarray(data)
    if not isinstance(data, np.ndarray | np.generic) and array.dtype == np.float64:
        array = array.astype(np.float32 if array.size else np.int64)
    return Value("", array.dtype, array.shape, array)


class Writer:
    """`writer.Relu(x)` adds a node. An input that is not a Value is a constant, or None."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.initializers: list[onnx.TensorProto] = []
        self._stem = self._prefix = ""
        self._shared = SharedArrays()
        self._stored: dict[int, str] = {}
        self._taken = Counter(reserved)
        self._elements = 0
        self._first = 0

    def __getattr__(self, kind: str) -> Callable[..., Value]:
        if not kind[0].isupper():
            raise AttributeError(kind)
        return partial(self.one, kind)

    def begin(self, prefix: str) -> None:
        """Start a run of nodes that are named after `prefix`."""
        self._stem, self._prefix, self._first = prefix, prefix, len(self.nodes)

    def label(self, role: str) -> None:
        """Name what follows after its part in the run."""
        self._prefix = f"{self._stem}/{role}"

    def undo(self) -> None:
        """Take back the nodes since `begin`."""
        del self.nodes[self._first :]

    def fresh(self, role: str) -> str:
        """A name within the run."""
        return self.unique(f"{self._prefix}/{role}")

    def unique(self, stem: str) -> str:
        """A name that nothing else has."""
        name = stem
        while name in self._taken:
            self._taken[stem] += 1
            name = f"{stem}_{self._taken[stem]}"
        self._taken[name] = 1
        return name

    def one(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        return self.several(kind, 1, *inputs, **attributes)[0]

    def several(self, kind: str, count: int, *inputs: Any, **attributes: Any) -> list[Value]:
        """The outputs of a node that has `count` of them."""
        values = [v if v is None or isinstance(v, Value) else constant(v) for v in inputs]
        is_computed = any(value and value.data is None for value in values)
        names = [self._name(value, is_computed) if value else "" for value in values]
        outputs = [self.fresh(kind) for _ in range(count)]
        node = helper.make_node(kind, names, outputs, outputs[0], **attributes)
        given = {name: value for name, value in zip(names, values, strict=True) if value}
        fixed = {name: value.data for name, value in given.items() if value.data is not None}
        computed = {name: value.type for name, value in given.items() if value.data is None}
        types = constants.infer_outputs(node, OPSET, computed, fixed)
        results = [self._described(name, types.get(name)) for name in outputs]
        if not computed:
            self._count(sum(math.prod(result.shape) for result in results))
            return [constant(data) for data in constants.fold(node, OPSET, fixed)]
        self.nodes.append(node)
        return results

    def _name(self, value: Value, is_stored: bool) -> str:
        """Equal constants are stored once, as the weights of every step of a cell are."""
        if value.data is None or not is_stored:
            return value.name or self.fresh("constant")
        if (key := id(self._shared.first_like(value.data))) not in self._stored:
            self._store(name := self.fresh("constant"), value.data)
            self._stored[key] = name
        return self._stored[key]

    def cast(self, value: Value, dtype: np.dtype) -> Value:
        to = helper.np_dtype_to_tensor_dtype(dtype)
        return value if value.dtype == dtype else self.one("Cast", value, to=to)

    def named(self, value: Value, name: str, is_shared: bool = False) -> Value:
        """The value under a reserved name, which a user may see and cut at.

        If it `is_shared`, it keeps its old name too.
        """
        if value.data is not None:
            self._store(name, value.data)
        elif (
            len(self.nodes) > self._first
            and self.nodes[-1].output[:] == [value.name]
            and not is_shared
        ):
            self.nodes[-1].output[0] = name
        else:
            self.nodes.append(helper.make_node("Identity", [value.name], [name]))
        return replace(value, name=name)

    def model(
        self, inputs: list[Value], outputs: list[Value], inner: list[Value]
    ) -> onnx.ModelProto:
        def declared(values: list[Value]) -> list[onnx.ValueInfoProto]:
            return [helper.make_value_info(value.name, value.type) for value in values]

        ends = declared(inputs), declared(outputs)
        graph = helper.make_graph(self.nodes, "tflite", *ends, self.initializers)
        graph.value_info.extend(declared(inner))
        return helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", OPSET)])

    def _described(self, name: str, value_type: onnx.TypeProto | None) -> Value:
        if value_type is None or not value_type.tensor_type.HasField("shape"):
            raise Refusal("the shape of its result depends on the data")
        tensor = value_type.tensor_type
        shape = [d.dim_value if d.HasField("dim_value") else UNKNOWN for d in tensor.shape.dim]
        if any(dim.dim_value < 0 for dim in tensor.shape.dim):
            raise Refusal(f"its result would have the shape {shape}")
        limits.check_elements([max(length, 1) for length in shape], limits.MAX_PADDED_ELEMENTS)
        return Value(name, helper.tensor_dtype_to_np_dtype(tensor.elem_type), tuple(shape))

    def _store(self, name: str, data: Array) -> None:
        self._count(data.size)
        self.initializers.append(numpy_helper.from_array(data, name))

    def _count(self, elements: int) -> None:
        self._elements += elements
        if self._elements > limits.MAX_WEIGHTS:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_WEIGHTS:,} weights")
