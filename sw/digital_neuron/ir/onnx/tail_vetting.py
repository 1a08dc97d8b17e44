"""Decide whether a tail is safe to run. A .dnn file brings one from anywhere.

A tail is a flat list of standard operators from a fixed set, none of them a learned layer. It
names no file, and the size of each of its tensors is known before it runs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import AttributeProto, TensorProto, helper

from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx import constants
from digital_neuron.ir.onnx.session import CannotRun, Runner, pads_wrongly, session, type_of
from digital_neuron.ir.tensor import Array

_OPERATORS = """
    Abs Acos Acosh Add And ArgMax ArgMin Asin Asinh Atan Atanh AveragePool BatchNormalization Cast
    CastLike Ceil Celu Clip Concat Cos Cosh CumSum DepthToSpace DequantizeLinear Div Elu Equal Erf
    Exp Expand Flatten Floor Gather GatherElements GatherND Gelu GlobalAveragePool GlobalMaxPool
    Greater GreaterOrEqual HardSigmoid HardSwish Hardmax Identity IsInf IsNaN LayerNormalization
    LeakyRelu Less LessOrEqual Log LogSoftmax LpNormalization Max MaxPool Mean Min Mish Mod Mul Neg
    NonMaxSuppression Not OneHot Or PRelu Pad Pow QuantizeLinear RMSNormalization Reciprocal
    ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd
    ReduceSum ReduceSumSquare Relu Reshape Resize Round ScatterElements ScatterND Selu Shrink
    Sigmoid Sign Sin Sinh Slice Softmax Softplus Softsign SpaceToDepth Split Sqrt Squeeze Sub Sum
    Swish Tan Tanh ThresholdedRelu Tile TopK Transpose Unsqueeze Upsample Where Xor
"""
TAIL_OPERATORS = frozenset(_OPERATORS.split())

_PLAIN_ATTRIBUTES = ("FLOAT", "INT", "STRING", "FLOATS", "INTS")
_TYPES = "FLOAT FLOAT16 DOUBLE BOOL INT8 INT16 INT32 INT64 UINT8 UINT16 UINT32 UINT64"
_NUMBER_TYPES = frozenset(TensorProto.DataType.Value(name) for name in _TYPES.split())

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class VettedTail:
    """Shapes are those of one sample."""

    batch: int
    inputs: Shapes
    outputs: Shapes
    dtypes: tuple[np.dtype, ...]
    operators: tuple[str, ...]
    origins: tuple[str, ...]
    runner: Runner

    def run(self, feeds: Mapping[str, Array]) -> list[Array]:
        """The outputs for one batch. A ValueError says why there are none."""
        try:
            results = self.runner(feeds)
        except CannotRun as error:
            raise ValueError(f"onnxruntime cannot run it: {_first_line(error)}") from error
        if [y.shape for y in results] != [(self.batch, *s) for s in self.outputs.values()]:
            raise ValueError("its outputs are not of the shapes that it declares")
        return results


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _shape(value_type: onnx.TypeProto | None, name: str) -> tuple[int, ...]:
    if value_type is None or value_type.tensor_type.elem_type not in _NUMBER_TYPES:
        raise Refusal(f"{name!r} is not a tensor of ordinary numbers")
    shape = constants.static_shape(value_type)
    if shape is None or min(shape, default=0) < 0:
        raise Refusal(f"the shape of {name!r} depends on the data")
    if math.prod(max(n, 1) for n in shape) > limits.MAX_TAIL_ELEMENTS:
        raise Refusal(f"{name!r} is over the limit of {limits.MAX_TAIL_ELEMENTS:,} elements")
    return shape


def _stored(tensor: TensorProto) -> Array:
    if tensor.external_data or tensor.data_location != TensorProto.DEFAULT:
        raise Refusal(f"its constant {tensor.name!r} names another file")
    _shape(helper.make_tensor_type_proto(tensor.data_type, tensor.dims), tensor.name)
    return constants.to_array(tensor)


def _check_operator(node: onnx.NodeProto) -> None:
    if node.domain or node.overload or node.op_type not in TAIL_OPERATORS:
        raise Refusal(f"it holds the operator {node.op_type!r}, which the host does not run")
    for attribute in node.attribute:
        kind = AttributeProto.AttributeType.Name(attribute.type)
        fields = {field.name for field, _ in attribute.ListFields()} - {"name", "type"}
        if kind not in _PLAIN_ATTRIBUTES or fields - {"f", "i", "s", "floats", "ints"}:
            raise Refusal(f"the attribute {attribute.name!r} holds more than numbers or a word")
    if _is_misread(node):
        raise Refusal(f"onnxruntime cannot run it: it gets such a {node.op_type} wrong")


def _is_misread(node: onnx.NodeProto) -> bool:
    """Whether onnxruntime takes the node, and may not compute what ONNX defines."""
    attributes = {attribute.name: attribute for attribute in node.attribute}
    absent = AttributeProto()
    return (
        pads_wrongly(node)
        or len(attributes.get("kernel_shape", absent).ints) > 2
        or attributes.get("reduction", absent).s
        not in (b"", b"none", b"add", b"mul", b"max", b"min")
        or (node.op_type == "BatchNormalization" and len(node.output) > 1)
    )


def _most_selected(node: onnx.NodeProto, shapes: Shapes, fixed: dict[str, Array]) -> int:
    """The most rows that a NonMaxSuppression gives. What follows is sized for that many."""
    images, classes, boxes = shapes[node.input[1]]
    limit = node.input[2] if len(node.input) > 2 else ""
    each = min(boxes, max(int(fixed[limit].item()), 0)) if limit in fixed else boxes
    return images * classes * each


def _work(node: onnx.NodeProto, shapes: Shapes) -> int:
    """About how many elements the node reads and writes."""
    result = shapes[node.output[0]]
    reads = 1
    for attribute in node.attribute:
        if attribute.name == "kernel_shape":
            reads = math.prod(abs(n) for n in attribute.ints)
    if node.op_type == "NonMaxSuppression":
        reads = shapes[node.input[1]][-1]
    touched = sum(math.prod(shapes[name]) for name in (*node.input, *node.output) if name)
    return touched + reads * math.prod(result)


def _check_nodes(graph: onnx.GraphProto, opset: int) -> None:
    """Work out every shape from the inputs and constants alone, and hold it to the limits."""
    fixed = {tensor.name: _stored(tensor) for tensor in graph.initializer}
    types = {value.name: value.type for value in graph.input}
    if len(fixed | types) < len(graph.initializer) + len(graph.input):
        raise Refusal("two of its values have one name")
    shapes = {name: _shape(value_type, name) for name, value_type in types.items()}
    shapes |= {name: value.shape for name, value in fixed.items()}
    work = 0
    for node in graph.node:
        _check_operator(node)
        if missing := [name for name in node.input if name and name not in shapes]:
            raise Refusal(f"nothing gives its value {missing[0]!r}")
        known = (
            {name: types[name] for name in node.input if name in types},
            {name: fixed[name] for name in node.input if name in fixed},
        )
        try:
            inferred = constants.infer_outputs(node, opset, *known)
        except Refusal as refusal:
            raise Refusal(
                f"at the {node.op_type} that gives {node.output[0]!r}, {refusal}"
            ) from None
        if node.op_type == "NonMaxSuppression":
            rows = _most_selected(node, shapes, fixed)
            inferred = {node.output[0]: type_of(np.dtype(np.int64), (rows, 3))}
        for name in filter(None, node.output):
            if name in shapes:
                raise Refusal("two of its values have one name")
            shapes[name], types[name] = _shape(inferred.get(name), name), inferred[name]
        work += _work(node, shapes)
    elements = sum(math.prod(shape) for shape in shapes.values())
    if elements > limits.MAX_TAIL_ELEMENTS:
        raise Refusal(f"its tensors are over the limit of {limits.MAX_TAIL_ELEMENTS:,} elements")
    if work > limits.MAX_TAIL_OPERATIONS:
        raise Refusal(f"it is over the limit of {limits.MAX_TAIL_OPERATIONS:,} operations")
    for value in graph.output:
        if shapes.get(value.name) != _shape(value.type, value.name):
            raise Refusal(f"its output {value.name!r} is not of the shape that it declares")


def _vet(model: onnx.ModelProto) -> VettedTail:
    graph = model.graph
    if [entry.domain for entry in model.opset_import] != [""] or model.functions:
        raise Refusal("it holds functions, or operators that are not standard")
    if graph.sparse_initializer or model.training_info or graph.value_info or model.metadata_props:
        raise Refusal("it holds more than nodes and constants")
    if len(graph.node) > limits.MAX_TAIL_NODES:
        raise Refusal(f"it is over the limit of {limits.MAX_TAIL_NODES:,} nodes")
    _check_nodes(graph, model.opset_import[0].version)
    inputs, outputs = (
        {value.name: _shape(value.type, value.name) for value in values}
        for values in (graph.input, graph.output)
    )
    if any(value.type.tensor_type.elem_type != TensorProto.FLOAT for value in graph.input):
        raise Refusal("its inputs are not float32")
    batches = {shape[0] if shape else 0 for shape in (*inputs.values(), *outputs.values())}
    if not inputs or not 0 < len(outputs) == len(graph.output) or batches != {max(batches) or 1}:
        raise Refusal("its inputs and outputs are not one batch of samples")
    try:
        runner = session(model)
    except CannotRun as error:
        raise Refusal(f"onnxruntime cannot run it: {_first_line(error)}") from error
    return VettedTail(
        batches.pop(),
        {name: shape[1:] for name, shape in inputs.items()},
        {name: shape[1:] for name, shape in outputs.items()},
        tuple(helper.tensor_dtype_to_np_dtype(v.type.tensor_type.elem_type) for v in graph.output),
        tuple(node.op_type for node in graph.node if node.op_type != "Identity"),
        tuple(node.op_type if node else "" for node in constants.origins(graph).values()),
        runner,
    )


def vet_tail(serialised: bytes) -> VettedTail:
    """The tail, ready to run. A ValueError says why it may not."""
    try:
        return _vet(onnx.ModelProto.FromString(serialised))
    except Refusal as refusal:
        raise ValueError(f"the tail is refused: {refusal}") from refusal
    except (DecodeError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise ValueError("the tail is not a valid ONNX graph") from error
