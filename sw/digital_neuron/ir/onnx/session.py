"""Run ONNX as it stands, by onnxruntime: whole models for the check, single nodes for constants."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import onnx
from onnx import helper

from digital_neuron.ir.tensor import Array

Runner = Callable[[Mapping[str, Array]], list[Array]]

# As it loads, onnxruntime would otherwise leave a device ID and a queued event in the user's home.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


class CannotRun(Exception):
    """The libraries' exceptions share no base but Exception, so this stands for them all."""


def session(model: onnx.ModelProto) -> Runner:
    """A quiet, single-threaded onnxruntime that runs each node as it is written."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    options.intra_op_num_threads = 1
    # Its optimiser swaps in integer kernels, which round and saturate in their own ways.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    try:
        loaded = onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"], enable_fallback=False
        )
    except Exception as error:
        raise CannotRun(error) from error

    def run(feeds: Mapping[str, Array]) -> list[Array]:
        try:
            return loaded.run(None, dict(feeds))
        except Exception as error:
            raise CannotRun(error) from error

    return run


def by_name(
    model: onnx.ModelProto, run: Runner
) -> Callable[[Mapping[str, Array]], dict[str, Array]]:
    """What runs the model, made to name its outputs and to pass over inputs that it has not."""
    inputs, outputs = ([v.name for v in side] for side in (model.graph.input, model.graph.output))

    def step(feeds: Mapping[str, Array]) -> dict[str, Array]:
        results = run({name: feeds[name] for name in inputs if name in feeds})
        return dict(zip(outputs, results, strict=True))

    return step


def type_of(dtype: np.dtype, shape: tuple[int, ...]) -> onnx.TypeProto:
    return helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(dtype), shape)


def attributes_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def pads_wrongly(node: onnx.NodeProto) -> bool:
    """Whether onnxruntime may get the node's SAME padding wrong.

    It leaves out the dilation, and where the stride is longer than the window it lets a pad be
    negative. A Conv rounds a pad of -1 away.
    """
    is_same = any(a.name == "auto_pad" and a.s.startswith(b"SAME") for a in node.attribute)
    if not is_same or node.op_type == "ConvTranspose":
        return False
    attributes = attributes_of(node)
    window = min(attributes.get("kernel_shape", [1])) + (node.op_type == "Conv")
    return max(attributes.get("dilations", [1])) > 1 or max(attributes.get("strides", [1])) > window


def _with_pads(node: onnx.NodeProto, feeds: Mapping[str, Array]) -> onnx.NodeProto:
    """The node with its SAME padding spelt out, by the formula in ONNX's specification."""
    attributes = attributes_of(node)
    sizes = np.array(feeds[node.input[0]].shape[2:])
    kernel = np.array(attributes.get("kernel_shape") or feeds[node.input[1]].shape[2:])
    stride, dilation = (np.array(attributes.get(name, 1)) for name in ("strides", "dilations"))
    total = ((-(-sizes // stride) - 1) * stride + (kernel - 1) * dilation + 1 - sizes).clip(0)
    halves = [total // 2, total - total // 2]
    if attributes.pop("auto_pad") == b"SAME_LOWER":
        halves.reverse()
    attributes.pop("ceil_mode", None)
    attributes["pads"] = np.concatenate(halves).tolist()
    return helper.make_node(node.op_type, node.input, node.output, **attributes)


def run_node(node: onnx.NodeProto, opset: int, feeds: Mapping[str, Array]) -> list[Array]:
    """The outputs that the node names.

    onnxruntime lacks some valid cases, such as a float64 Conv and the newest opsets. Those go to
    ONNX's reference implementation, which is far slower.
    """
    if pads_wrongly(node):
        node = _with_pads(node, feeds)
    inputs = [helper.make_value_info(name, type_of(a.dtype, a.shape)) for name, a in feeds.items()]
    outputs = [helper.make_empty_tensor_value_info(name) for name in node.output if name]
    graph = helper.make_graph([node], "node", inputs, outputs)
    model = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", opset)])
    model.graph.node[0].domain = ""
    try:
        return session(model)(feeds)
    except CannotRun as first:
        from onnx.reference import ReferenceEvaluator

        if node.op_type in ("QuantizeLinear", "DequantizeLinear"):
            model.opset_import[0].version = max(opset, 19)  # The reference has none older.
        try:
            return [np.asarray(y) for y in ReferenceEvaluator(model).run(None, dict(feeds))]
        except Exception as error:
            raise first from error
