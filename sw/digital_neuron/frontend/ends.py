"""What a user may change at the two ends of a model: the input's shape, and where it stops."""

import difflib
from collections.abc import Sequence
from pathlib import Path

import onnx
from onnx import helper

from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.ir.limits import MAX_TENSOR_ELEMENTS
from digital_neuron.ir.onnx.constants import stored_tensors
from digital_neuron.messages.errors import UserError

Lengths = Sequence[int | None]
"""A shape whose first axis is the batch. A dynamic axis is None."""

_NEAR_NAMES = 3


def _spelt(shape: Lengths) -> str:
    return ",".join("?" if length is None else str(length) for length in shape)


def fixed_shape(path: Path, name: str, declared: Lengths, asked: Sequence[int] | None) -> Lengths:
    """The declared shape with the user's lengths, which may leave out the batch."""
    about = f"{path}: its input {name!r} has the shape {_spelt(declared)}"
    if asked is None:
        if None in declared[1:]:
            raise UserError(f"{about}: give every length with --input-shape {_spelt(declared[1:])}")
        return declared
    if not all(1 <= length <= MAX_TENSOR_ELEMENTS for length in asked):
        raise UserError(f"{about}, and --input-shape takes lengths of 1 to {MAX_TENSOR_ELEMENTS:,}")
    lengths = list(asked) if len(asked) == len(declared) else [*declared[:1], *asked]
    if len(lengths) != len(declared) or any(
        own not in (None, given) for own, given in zip(declared, lengths, strict=True)
    ):
        raise UserError(f"{about}, which --input-shape {_spelt(asked)} does not fit")
    return [*declared[:1], *lengths[1:]]


def fed_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """The inputs that are not constants, and that something reads."""
    stored = stored_tensors(model.graph)
    read = {name for node in model.graph.node for name in names_read(node)}
    return [value for value in model.graph.input if value.name in read and value.name not in stored]


def fix_input(path: Path, model: onnx.ModelProto, asked: Sequence[int] | None) -> None:
    """Give the model's input its lengths. Without them, it is refused along with all else."""
    for value in fed_inputs(model)[:1]:
        if asked is None or not value.type.HasField("tensor_type"):
            return
        dims = value.type.tensor_type.shape.dim
        declared = [dim.dim_value if dim.dim_value > 0 else None for dim in dims]
        if not dims and asked:  # With no rank to go by, a leading 1 is the batch.
            declared = [None] * (len(asked) + (asked[0] != 1))
            dims.extend(onnx.TensorShapeProto.Dimension() for _ in declared)
        for dim, length in zip(dims, fixed_shape(path, value.name, declared, asked), strict=True):
            if length is not None:
                dim.dim_value = length


def ending_at(model: onnx.ModelProto, names: Sequence[str]) -> onnx.ModelProto:
    """A copy whose outputs are these values, without the nodes that they do not need."""
    declared = {value.name: value for value in [*model.graph.value_info, *model.graph.output]}
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    del copy.graph.output[:]
    for name in dict.fromkeys(names):
        copy.graph.output.append(declared.get(name) or helper.make_empty_tensor_value_info(name))
    nodes = live_nodes(copy.graph)
    del copy.graph.node[:]
    copy.graph.node.extend(nodes)
    return copy


def cut(path: Path, model: onnx.ModelProto, names: Sequence[str]) -> onnx.ModelProto:
    """The model up to the tensors that the user named, or all of it if there are none."""
    if not names:
        return model
    known = {name for node in model.graph.node for name in node.output if isinstance(name, str)}
    # A name may itself hold a comma, as TFLite's sometimes do.
    names = [part for name in names for part in ([name] if name in known else name.split(","))]
    for name in names:
        if not name or name not in known:
            near = difflib.get_close_matches(name, known, _NEAR_NAMES)
            advice = f": did you mean {' or '.join(map(repr, near))}?" if near else ""
            raise UserError(f"{path}: computes no tensor {name!r} to cut at{advice}")
    try:
        return ending_at(model, names)
    except ValueError as error:
        raise UserError(f"{path}: is corrupt: {error}") from error
