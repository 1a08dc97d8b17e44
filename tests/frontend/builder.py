"""Write small ONNX models, running each node as it is added so that its shape is known."""

from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.onnx.session import run_node


@dataclass(frozen=True, eq=False)
class Value:
    """A named value and what it holds for the builder's samples."""

    name: str
    data: np.ndarray

    @property
    def shape(self):
        return self.data.shape

    @property
    def ndim(self):
        return self.data.ndim


def declare(name, dtype, shape):
    return helper.make_tensor_value_info(
        name, helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), shape
    )


def make_model(nodes, inputs, outputs, initializers=(), opset=17):
    graph = helper.make_graph(nodes, "test", inputs, outputs, initializers)
    opsets = [helper.make_opsetid("", opset)]
    return helper.make_model(
        graph, opset_imports=opsets, ir_version=max(4, helper.find_min_ir_version_for(opsets))
    )


class Builder:
    """`b.Relu(x)` adds a node. Any input that is not a Value becomes an initialiser."""

    def __init__(self, shape, opset=17, seed=0, symbolic=True, dtype=np.float32):
        self.rng = np.random.default_rng(seed)
        self.opset, self.symbolic = opset, symbolic
        self.nodes, self.initializers = [], []
        self.given, self.recalled, self.state = [], [], {}
        self.input = Value("x", np.zeros(shape, dtype))
        self.input = Value("x", self.samples(shape[0]).astype(dtype))

    def samples(self, count):
        shape, dtype = (count, *self.input.shape[1:]), self.input.data.dtype
        if dtype.kind == "f":
            return self.rng.normal(size=shape).astype(np.float32)
        return self.rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max + 1, shape).astype("f4")

    @property
    def is_stream(self):
        """Whether the model may have state and further inputs."""
        return not self.symbolic and self.input.shape[0] == 1

    def give(self, *shape):
        """A further input."""
        self.given.append(Value(f"given{len(self.given)}", self.normal(*shape)))
        return self.given[-1]

    def recall(self, *shape):
        """An input that is to be state."""
        self.recalled.append(Value(f"state{len(self.recalled)}", self.normal(*shape, scale=0.5)))
        return self.recalled[-1]

    def feed_back(self, value, state):
        self.state[self.Identity(value)] = state

    @property
    def state_names(self):
        """As `read_model` takes them."""
        return {output.name: state.name for output, state in self.state.items()}

    def stream(self, count):
        """Samples of every input that is not state."""
        others = (self.normal(count, *each.shape[each.shape[0] == 1 :]) for each in self.given)
        return Inputs((self.samples(count), *others))

    def normal(self, *shape, scale=1.0):
        return np.asarray(self.rng.normal(size=shape) * scale, np.float32)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def constant(self, data):
        """Python's floats become float32, and its integers int64."""
        array = np.asarray(data)
        if array.dtype == np.float64 and not isinstance(data, np.ndarray):
            array = array.astype(np.float32)
        value = Value(f"c{len(self.initializers)}", array)
        self.initializers.append(numpy_helper.from_array(array, value.name))
        return value

    def __getattr__(self, operator):
        if not operator[0].isupper():
            raise AttributeError(operator)
        return lambda *inputs, **attributes: self.node(operator, *inputs, **attributes)

    def node(self, operator, *inputs, outputs=1, **attributes):
        """Settings are given as attributes, and become inputs in the opsets that want that."""
        schema, inputs = onnx.defs.get_schema(operator, self.opset), list(inputs)
        attributes = {name: value for name, value in attributes.items() if value is not None}
        for position, formal in enumerate(schema.inputs):
            if formal.name in attributes and formal.name not in schema.attributes:
                inputs += [None] * (position - len(inputs)) + [attributes.pop(formal.name)]
        values = [v if v is None or isinstance(v, Value) else self.constant(v) for v in inputs]
        name = f"{operator.lower()}{len(self.nodes)}"
        names = [f"{name}_{i}" for i in range(outputs)]
        node = helper.make_node(
            operator, [v.name if v else "" for v in values], names, name, **attributes
        )
        feeds = {value.name: value.data for value in values if value}
        results = [
            Value(*pair) for pair in zip(names, run_node(node, self.opset, feeds), strict=True)
        ]
        self.nodes.append(node)
        return results if outputs > 1 else results[0]

    def model(self, *outputs):
        first = "batch" if self.symbolic else self.input.shape[0]
        others = [declare(x.name, x.data.dtype, x.shape) for x in (*self.given, *self.recalled)]
        return make_model(
            self.nodes,
            [declare("x", self.input.data.dtype, [first, *self.input.shape[1:]]), *others],
            [declare(y.name, y.data.dtype, [None] * y.ndim) for y in (*outputs, *self.state)],
            self.initializers,
            self.opset,
        )

    def save(self, output, folder):
        onnx.save(self.model(output), path := folder / "model.onnx")
        return path
