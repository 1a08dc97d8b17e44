"""Write the nodes that are left to the host as a tail."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from digital_neuron.frontend import ports
from digital_neuron.frontend.call import MIXES_SAMPLES
from digital_neuron.frontend.learned import KEEPS_VALUES
from digital_neuron.frontend.operators.conversions import integer_range
from digital_neuron.frontend.translation import Translation, Visit
from digital_neuron.frontend.vetting import text
from digital_neuron.frontend.view import Grid, View
from digital_neuron.ir import limits
from digital_neuron.ir.host import Host
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.ops import Tail
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError

NEWEST_OPSET = 26
"""The newest that onnxruntime runs. What later ones add to an operator is refused."""
_KEEPS_GRID = (KEEPS_VALUES - {"DequantizeLinear", "Cast", "CastLike"}) | {
    *("Concat", "Slice", "Gather", "GatherND", "GatherElements", "MaxPool", "ReduceMax", "Clip")
}


class _Writer:
    """`names` gives each of the model's values its name in the tail, and `grids` its grid."""

    def __init__(self, translation: Translation, taken: Sequence[str]) -> None:
        self.translation = translation
        self.taken = set(taken)
        self.names = {"": ""}
        self.grids: dict[str, Grid] = {}
        self.nodes: list[onnx.NodeProto] = []
        self.stored: list[TensorProto] = []

    def fresh(self, wish: str = "") -> str:
        name = text(wish) or str(len(self.taken))
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def constant(self, value: Array, name: str = "") -> str:
        self.stored.append(numpy_helper.from_array(value, self.fresh(name)))
        return self.stored[-1].name

    def add(self, operator: str, *inputs: str | Array, **attributes: Any) -> str:
        names = [name if isinstance(name, str) else self.constant(name) for name in inputs]
        self.nodes.append(helper.make_node(operator, names, [self.fresh()], **attributes))
        return self.nodes[-1].output[0]

    def name_for(self, name: str) -> str:
        if name not in self.names:
            self.names[name] = self.constant(self.translation.constant(name), name)
        return self.names[name]

    def port_shape(self, name: str) -> tuple[int, ...]:
        """The value's shape with the batch as its first axis."""
        shape, size = self.translation.shape(name), self.translation.batch.size
        if size == 1:
            return (1, *ports.sample_shape(shape))
        if shape[:1] != (size,):
            raise Refusal(f"the first axis of {name!r} is not the batch")
        return shape

    def take(self, name: str, view: View) -> onnx.ValueInfoProto:
        """Declare a head, and give it the shape and type that the model's nodes expect."""
        value, shape = text(name), self.translation.batch.onnx_shape(view)
        declared = helper.make_tensor_value_info(value, TensorProto.FLOAT, self.port_shape(name))
        if shape != self.port_shape(name):
            value = self.add("Reshape", value, np.array(shape, np.int64))
        if grid := view.grid:
            self.grids[name] = grid
            value = self.add("Div", value, np.array(grid.scale, np.float32))
            value = self.add("Add", value, np.array(grid.zero, np.float32))
        if ends := integer_range(view.dtype):
            value = self.add("Floor", self.add("Add", value, np.array(0.5, np.float32)))
            low, high = (np.array(end, np.float32) for end in ends)
            value = self.add("Min", self.add("Max", value, low), high)
        if view.dtype != np.float32:
            value = self.add("Cast", value, to=helper.np_dtype_to_tensor_dtype(view.dtype))
        self.names[name] = value
        return declared

    def copy(self, visit: Visit) -> None:
        node = visit.node
        self.follow_grid(node)
        if visit.weighting is not None:
            self.names[node.output[0]] = self.expectation(node, visit.weighting)
        elif node.op_type == "Dropout":
            self.names[node.output[0]] = self.name_for(node.input[0])
        else:
            inputs = [self.name_for(name) for name in node.input]
            self.names.update((name, self.fresh(name)) for name in node.output if name)
            self.nodes.append(
                helper.make_node(node.op_type, inputs, [self.names[n] for n in node.output])
            )
            for attribute in node.attribute:
                self.nodes[-1].attribute.append(attribute)
                self.nodes[-1].attribute[-1].ClearField("doc_string")

    def expectation(self, node: onnx.NodeProto, weighting: Array) -> str:
        """The mean bin of a distribution. `weighting` starts at the axis of the bins."""
        product = self.add("Mul", self.name_for(node.input[0]), weighting)
        axis = len(self.translation.shape(node.input[0])) - weighting.ndim
        if self.translation.opset >= 13:
            total = self.add("ReduceSum", product, np.array([axis], np.int64))
        else:
            total = self.add("ReduceSum", product, axes=[axis])
        return self.add(
            "Reshape", total, np.array(self.translation.shape(node.output[0]), np.int64)
        )

    def follow_grid(self, node: onnx.NodeProto) -> None:
        if node.op_type == "QuantizeLinear":
            settings = [self.translation.values.get(name) for name in node.input[1:] if name]
            numbers = [
                float(v.item()) for v in settings if isinstance(v, np.ndarray) and v.size == 1
            ]
            if len(numbers) == len(settings):
                ends = integer_range(self.translation.dtype(node.output[0])) or (0, 0)
                self.grids[node.output[0]] = Grid(numbers[0], sum(numbers[1:]), *ends)
        elif node.op_type in _KEEPS_GRID and node.input[0] in self.grids:
            self.grids[node.output[0]] = self.grids[node.input[0]]

    def give(self, name: str) -> onnx.ValueInfoProto:
        """Declare an output. A quantised one is given as the real values that it stands for."""
        value, shape, dtype = (
            self.name_for(name),
            self.translation.shape(name),
            self.translation.dtype(name),
        )
        limits.check_elements(shape, limits.MAX_TAIL_ELEMENTS)
        if grid := self.grids.get(name):
            value, dtype = self.add("Cast", value, to=TensorProto.FLOAT), np.dtype(np.float32)
            value = self.add("Sub", value, np.array(grid.zero, np.float32))
            value = self.add("Mul", value, np.array(grid.scale, np.float32))
        if shape != self.port_shape(name):
            value = self.add("Reshape", value, np.array(self.port_shape(name), np.int64))
        self.nodes.append(helper.make_node("Identity", [value], [text(name)]))
        kind = helper.np_dtype_to_tensor_dtype(dtype)
        return helper.make_tensor_value_info(text(name), kind, self.port_shape(name))

    def opset(self) -> int:
        """The oldest that gives every node its meaning."""
        schemas = (
            onnx.defs.get_schema(node.op_type, self.translation.opset) for node in self.nodes
        )
        return min(max(7, *(schema.since_version for schema in schemas)), NEWEST_OPSET)


def _try_out(tail: Tail, batch: int) -> None:
    """Refuse a tail that fails, or in which the samples of a fixed batch bear on each other."""
    generator, count = np.random.default_rng(0), 2 * batch if batch > 1 else 1
    heads = [generator.uniform(0.1, 1, (count, *tensor.shape)) for tensor in tail.inputs]
    outputs = tail.run(heads)
    if batch > 1:
        # Each sample moves to another place in its batch, and some to another batch.
        for y, moved in zip(outputs, tail.run([np.roll(x, 1, axis=0) for x in heads]), strict=True):
            if not np.allclose(np.roll(y, 1, axis=0), moved, 1e-3, 1e-5, equal_nan=True):
                raise Refusal(MIXES_SAMPLES)


def with_tail(
    host: Host, translation: Translation, heads: Mapping[str, View], nodes: Sequence[Visit]
) -> tuple[Host, dict[str, Grid]]:
    """The host that also runs these nodes, and the grids of its quantised outputs.

    A Refusal says why there can be none.
    """
    outputs = translation.outputs
    writer = _Writer(translation, [text(name) for name in (*heads, *outputs)])
    inputs = {name: writer.take(name, view) for name, view in heads.items()}
    for visit in nodes:
        writer.copy(visit)
    results = [inputs[name] if name in inputs else writer.give(name) for name in outputs]
    graph = helper.make_graph(writer.nodes, "tail", list(inputs.values()), results, writer.stored)
    opsets = [helper.make_opsetid("", writer.opset())]
    version = max(4, helper.find_min_ir_version_for(opsets))
    model = helper.make_model(graph, opset_imports=opsets, ir_version=version)
    try:
        host = Host.between(host.inputs, host.heads, model.SerializeToString())
        assert host.tail
        _try_out(host.tail, translation.batch.size)
    except (ValueError, UserError) as error:
        raise Refusal(str(error).partition(": ")[2] or error) from error
    return host, {text(name): writer.grids[name] for name in outputs if name in writer.grids}
