"""Change an ONNX model's inputs and outputs as the user asks."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.frontend import control, ends
from digital_neuron.frontend.learned import is_recurrent
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON, integer_range
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.state import Carried
from digital_neuron.frontend.view import Grid
from digital_neuron.ir.limits import MAX_TENSOR_ELEMENTS
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.onnx.session import CannotRun, session
from digital_neuron.messages.errors import UserError


def _declared(value: onnx.ValueInfoProto) -> ends.Lengths:
    return [
        dim.dim_value if dim.dim_value > 0 else None for dim in value.type.tensor_type.shape.dim
    ]


def _set_shape(value: onnx.ValueInfoProto, shape: ends.Lengths) -> None:
    dims = value.type.tensor_type.shape.dim
    dims.extend(onnx.TensorShapeProto.Dimension() for _ in shape[len(dims) :])
    for dim, length in zip(dims, shape, strict=True):
        if length is not None:
            dim.dim_value = length


def _zeros_like(path: Path, value: onnx.ValueInfoProto) -> np.ndarray:
    """An axis that is still open is the batch."""
    shape, kind = [length or 1 for length in _declared(value)], value.type.tensor_type.elem_type
    dtype = (
        helper.tensor_dtype_to_np_dtype(kind) if kind in helper.get_all_tensor_dtypes() else None
    )
    if dtype is None or not (dtype.name in FLOAT_EPSILON or integer_range(dtype)):
        raise UserError(f"{path}: its input {value.name!r} is not a tensor of ordinary numbers")
    if math.prod(shape) > MAX_TENSOR_ELEMENTS:
        most = MAX_TENSOR_ELEMENTS
        raise UserError(f"{path}: its input {value.name!r} is over the limit of {most:,} elements")
    _set_shape(value, shape)
    return np.zeros(shape, dtype)


def _grid(graph: onnx.GraphProto, name: str, dtype: np.dtype) -> Grid | None:
    """What an integer input means, by the DequantizeLinear that reads it or a part of it."""
    if (span := integer_range(dtype)) is None:
        return None
    stored, integers = stored_tensors(graph), {name}
    for node in live_nodes(graph):
        if integers.intersection(node.input[:1]):
            settings = [to_array(stored[n]) for n in node.input[1:] if n in stored]
            if node.op_type == "DequantizeLinear" and settings and settings[0].size == 1:
                return Grid(settings[0].item(), sum(each.item() for each in settings[1:]), *span)
            integers.update(node.output)
    return None


def _carry(path: Path, graph: onnx.GraphProto, output: str, value: onnx.ValueInfoProto) -> Carried:
    zeros, name, taken = _zeros_like(path, value), f"{output} fed back", control.names_given(graph)
    while name in taken:
        name += "_"
    [declared] = [each for each in graph.output if each.name == output][:1]
    graph.node.append(helper.make_node("Identity", [output], [name]))
    declared.name = name
    grid = _grid(graph, value.name, zeros.dtype)
    return Carried(name, value.name, np.full_like(zeros, grid.zero if grid else 0), grid)


def _take_decided_branches(model: onnx.ModelProto) -> None:
    """Put in place of each If that constants decide its branch, whose tensors can then be heads."""
    graph = model.graph
    for node in [node for node in graph.node if node.op_type == "If"]:
        test = ends.ending_at(model, node.input)
        if not ends.fed_inputs(test):
            del test.graph.input[:]
            with suppress(CannotRun):
                condition = bool(session(test)({})[0].item())
                graph.node.remove(node)
                taken = control.branch(node, condition, [*control.names_given(graph), *node.output])
                taken.ClearField("output")
                graph.MergeFrom(taken)
    nodes = live_nodes(graph)
    del graph.node[:]
    graph.node.extend(nodes)


def apply(path: Path, model: onnx.ModelProto, wishes: ends.Ends) -> list[Carried]:
    """All but the cut. An input that still has open axes is refused along with all else.

    A ValueError says that the model is corrupt.
    """
    graph, stored = model.graph, stored_tensors(model.graph)
    inputs = {value.name: value for value in graph.input if value.name not in stored}
    read = {value.name for value in ends.fed_inputs(model)}
    shapes, pairs, constants = wishes.by_own_names(
        path,
        {name: _declared(inputs[name]) for name in sorted(inputs, key=lambda n: n not in read)},
        {value.name: _declared(value) for value in graph.output},
    )
    is_alone = len(read) < 2 and not is_recurrent(graph)
    for name, asked in shapes.items():
        declared = _declared(inputs[name])
        if not inputs[name].type.tensor_type.HasField("shape") and asked:
            declared = [None] * (
                len(asked) + (is_alone and asked[0] != 1)
            )  # A first 1 is the batch.
        if inputs[name].type.HasField("tensor_type"):
            _set_shape(inputs[name], ends.fixed_shape(path, name, declared, asked, is_alone))
    for name, value in constants.items():
        like = _zeros_like(path, inputs[name])
        fixed = ends.constant_for(path, name, value, like.shape, like.dtype)
        graph.initializer.append(numpy_helper.from_array(fixed, name))
    state = [_carry(path, graph, output, inputs[name]) for output, name in pairs.items()]
    if constants:
        _take_decided_branches(model)
    ends.drop_unread_inputs(model)
    return sorted(state, key=lambda each: list(inputs).index(each.input))
