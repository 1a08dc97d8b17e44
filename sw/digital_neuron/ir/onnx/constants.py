"""Read constants, and compute the nodes whose inputs are all constant."""

import math

import numpy as np
import onnx
from onnx import helper, numpy_helper, shape_inference

from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx.session import CannotRun, attributes_of, run_node, type_of
from digital_neuron.ir.tensor import Array

FOLDED_ONLY = frozenset({"Constant", "ConstantOfShape", "Range"})
"""Operators that are accepted on constants alone."""

_MOVES = ("Identity", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Cast", "Slice")
_SETTING_ELEMENTS = 64
"""A constant up to this size may be a shape or a list of axes, which shape inference needs."""


def to_array(tensor: onnx.TensorProto | onnx.SparseTensorProto) -> Array:
    """A ValueError says that the tensor is corrupt or too large."""
    if isinstance(tensor, onnx.TensorProto):
        try:
            return numpy_helper.to_array(tensor)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"the data of {tensor.name!r} does not match its type") from error
    if math.prod(tensor.dims) > limits.MAX_WEIGHTS:
        raise ValueError(f"a sparse tensor is over the limit of {limits.MAX_WEIGHTS:,} weights")
    values, indices = to_array(tensor.values), to_array(tensor.indices)
    dense = np.zeros(tuple(tensor.dims), values.dtype)
    dense.flat[indices if indices.ndim == 1 else np.ravel_multi_index(indices.T, dense.shape)] = (
        values
    )
    return dense


def static_shape(value_type: onnx.TypeProto) -> tuple[int, ...] | None:
    """The shape, if every axis of it is known."""
    tensor = value_type.tensor_type
    if not tensor.HasField("shape") or not all(d.HasField("dim_value") for d in tensor.shape.dim):
        return None
    return tuple(dim.dim_value for dim in tensor.shape.dim)


def stored_tensors(graph: onnx.GraphProto) -> dict[str, onnx.TensorProto | onnx.SparseTensorProto]:
    """A graph's initialisers by name."""
    sparse = {tensor.values.name: tensor for tensor in graph.sparse_initializer}
    return {**{tensor.name: tensor for tensor in graph.initializer}, **sparse}


def _scale_in_float32(
    node: onnx.NodeProto,
    opset: int,
    shape: tuple[int, ...] | None,
    constants: dict[str, Array],
    result: onnx.TypeProto,
) -> None:
    """Correct a Resize's shape. 10 pixels by 2.3 are 22 to ONNX's inference, and 23 when run."""
    attributes, inputs = attributes_of(node), [*node.input, "", ""]
    scales = constants.get(inputs[1 if opset < 11 else 2], attributes.get("scales", []))
    if shape and static_shape(result):
        for axis, scale in zip(attributes.get("axes", range(len(shape))), scales, strict=False):
            dim = result.tensor_type.shape.dim[axis]
            dim.dim_value += bool(np.float32(shape[axis]) * np.float32(scale) == dim.dim_value + 1)


def origins(graph: onnx.GraphProto) -> dict[str, onnx.NodeProto | None]:
    """For each output, the last node that did more to it than move or cast its values."""
    makers = {name: node for node in graph.node for name in node.output}
    found = {}
    for output in graph.output:
        node = makers.get(output.name)
        while node is not None and node.op_type in _MOVES:
            node = makers.get(node.input[0])
        found[output.name] = node
    return found


def infer_outputs(
    node: onnx.NodeProto, opset: int, types: dict[str, onnx.TypeProto], constants: dict[str, Array]
) -> dict[str, onnx.TypeProto]:
    """The types and shapes of a standard node's outputs, as far as ONNX can tell them."""
    types = types | {name: type_of(value.dtype, value.shape) for name, value in constants.items()}
    settings = {
        name: numpy_helper.from_array(value, name)
        for name, value in constants.items()
        if value.size <= _SETTING_ELEMENTS
    }
    try:
        outputs = shape_inference.infer_node_outputs(
            onnx.defs.get_schema(node.op_type, opset),
            node,
            types | {"": onnx.TypeProto()},
            settings,
            opset_imports=[helper.make_opsetid("", opset)],
        )
    except (
        shape_inference.InferenceError,
        onnx.checker.ValidationError,
        onnx.defs.SchemaError,
    ) as error:
        raise Refusal(f"it is not valid ONNX: {str(error).splitlines()[0]}") from error
    if node.op_type in ("Resize", "Upsample") and outputs:
        _scale_in_float32(
            node, opset, static_shape(types[node.input[0]]), constants, *outputs.values()
        )
    return outputs


def fold(node: onnx.NodeProto, opset: int, inputs: dict[str, Array]) -> list[Array]:
    """The outputs of a node whose inputs are all constant."""
    if node.op_type == "Identity":
        return list(inputs.values())
    if node.op_type == "Constant" and len(node.attribute) == 1:
        value = helper.get_attribute_value(node.attribute[0])
        if isinstance(value, onnx.TensorProto | onnx.SparseTensorProto):
            return [to_array(value)]
    for output in infer_outputs(node, opset, {}, inputs).values():
        if math.prod(static_shape(output) or ()) > limits.MAX_WEIGHTS:
            raise Refusal(f"its result is over the limit of {limits.MAX_WEIGHTS:,} elements")
    try:
        return run_node(node, opset, inputs)
    except CannotRun as error:
        raise Refusal(f"it cannot be computed from its constants: {error}") from error
