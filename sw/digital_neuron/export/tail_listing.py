"""The tail as a listing for a comment, with its larger constants as C arrays."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.export.c_text import c_string
from digital_neuron.ir.ops import Tail

if TYPE_CHECKING:
    import onnx

_MOST_INLINE = 8


class Constant(NamedTuple):
    """A tensor of the tail, such as a detector's anchors."""

    identifier: str
    c_type: str
    values: NDArray


@dataclass
class TailListing:
    """Every line is safe inside a C comment."""

    lines: list[str] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)


def list_tail(tail: Tail, name: str) -> TailListing:
    """One line for each input, operator and output, with tensors numbered as they appear."""
    import onnx  # It is slow to load, and most networks have no tail.

    graph, listing = onnx.load_from_string(tail.model).graph, TailListing()
    known = {head.name: f"output{i}" for i, head in enumerate(tail.inputs)} | {"": "none"}

    def constant(values: NDArray) -> str:
        if values.dtype.kind not in "biuf":
            return c_string(str(values.tolist()))
        if values.size <= _MOST_INLINE:
            return str(values.tolist()) if values.ndim else str(values)
        identifier = f"{name}_tail_constant{len(listing.constants)}"
        listing.constants.append(_as_c(identifier, values))
        return identifier

    def attribute(value: object) -> str:
        if isinstance(value, onnx.TensorProto):
            return constant(onnx.numpy_helper.to_array(value))
        if isinstance(value, bytes):
            return c_string(value.decode(errors="replace"))
        return constant(np.array(value))

    known |= {item.name: constant(onnx.numpy_helper.to_array(item)) for item in graph.initializer}
    listing.lines += [f"{known[item.name]} has the shape {_shape(item)}" for item in graph.input]
    count = 0
    for node in graph.node:
        arguments = [known[tensor] for tensor in node.input] + [
            f"{_word(item.name)}={attribute(onnx.helper.get_attribute_value(item))}"
            for item in node.attribute
        ]
        results = [f"t{count + i}" for i in range(len(node.output))]
        count += len(results)
        known |= {new: old for new, old in zip(node.output, results, strict=True) if new}
        call = f"{_word(node.op_type)}({', '.join(arguments)})"
        listing.lines.append(f"{', '.join(results)} = {call}")
    listing.lines += [f"{c_string(item.name)} is {known[item.name]}" for item in graph.output]
    return listing


def _as_c(identifier: str, values: NDArray) -> Constant:
    """C has no literal for an infinity, so the largest finite value stands for one."""
    if values.dtype.kind == "f":
        return Constant(identifier, "double", np.nan_to_num(values))
    return Constant(identifier, "int64_t", values.astype(np.int64).clip(1 - 2**63))


def _word(text: str) -> str:
    return text if text.isascii() and text.isidentifier() else c_string(text)


def _shape(item: "onnx.ValueInfoProto") -> tuple[int, ...]:
    return tuple(size.dim_value or 1 for size in item.type.tensor_type.shape.dim)
