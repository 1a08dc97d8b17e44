"""A quantised model without its rounding, which is what the float graph is meant to compute.

Against that, the graph can be held as tightly as any float model's.
"""

from collections import defaultdict
from collections.abc import Container

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.frontend.ordering import names_read
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.tensor import Array


def _settings(node: onnx.NodeProto, stored: dict) -> tuple[Array, Array] | None:
    """The one scale and zero point of a QuantizeLinear or a DequantizeLinear, if it stores them."""
    names = [name for name in node.input[1:] if name]
    if not names or any(name not in stored for name in names):
        return None
    if any(attribute.name in ("output_dtype", "block_size") for attribute in node.attribute):
        return None
    scale, zero = (*(to_array(stored[name]) for name in names), np.zeros((), np.uint8))[:2]
    is_plain = scale.dtype == np.float32 and scale.size == zero.size == 1
    return (scale.reshape(()), zero.reshape(())) if is_plain and zero.dtype.kind in "iu" else None


def _in_reals(node: onnx.NodeProto, scale: Array, zero: Array) -> list[tuple[str, float]]:
    """The node as steps of an operator and its second operand."""
    if node.op_type == "DequantizeLinear":
        return [("Sub", float(zero)), ("Mul", float(scale))]
    ends = np.iinfo(zero.dtype)
    return [("Div", float(scale)), ("Add", float(zero)), ("Max", ends.min), ("Min", ends.max)]


def unround(model: onnx.ModelProto, keep: Container[str]) -> None:
    """Make each QuantizeLinear that only DequantizeLinear reads give floats. It still saturates.

    `keep` names the outputs of those whose rounding is so coarse that the float graph has it too.
    """
    graph, stored = model.graph, stored_tensors(model.graph)
    readers = defaultdict(list)
    for node in graph.node:
        for name in names_read(node):
            readers[name].append(node)
    loosened = {
        node.output[0]
        for node in graph.node
        if node.op_type == "QuantizeLinear"
        and node.output[0] not in keep
        and _settings(node, stored)
        and all(
            reader.op_type == "DequantizeLinear" and _settings(reader, stored)
            for reader in readers[node.output[0]]
        )
    }
    nodes = []
    for node in graph.node:
        settings = (
            None if loosened.isdisjoint([*node.input, *node.output]) else _settings(node, stored)
        )
        if settings is None:
            nodes.append(node)
            continue
        source, steps = node.input[0], _in_reals(node, *settings)
        for number, (kind, operand) in enumerate(steps, 1):
            name = f"{node.output[0]} unrounded {number}"
            graph.initializer.append(numpy_helper.from_array(np.array(operand, np.float32), name))
            target = node.output[0] if number == len(steps) else f"{name} {kind}"
            nodes.append(helper.make_node(kind, [source, name], [target]))
            source = target
    del graph.node[:]
    graph.node.extend(nodes)
    for value in [*graph.value_info, *graph.output]:
        if value.name in loosened:
            value.type.tensor_type.elem_type = onnx.TensorProto.FLOAT
