"""Run ONNX as it stands, by onnxruntime: whole models for the check, single nodes for constants."""

from collections.abc import Callable, Mapping

import numpy as np
import onnx
from onnx import helper

from digital_neuron.importer.view import Array

Runner = Callable[[Mapping[str, Array]], list[Array]]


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


def type_of(dtype: np.dtype, shape: tuple[int, ...]) -> onnx.TypeProto:
    return helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(dtype), shape)


def run_node(node: onnx.NodeProto, opset: int, feeds: Mapping[str, Array]) -> list[Array]:
    """The outputs that the node names.

    onnxruntime lacks some valid cases, such as a dilated Conv with `auto_pad`, float64, and the
    newest opsets. Those go to ONNX's reference implementation, which is far slower.
    """
    inputs = [helper.make_value_info(name, type_of(a.dtype, a.shape)) for name, a in feeds.items()]
    outputs = [helper.make_empty_tensor_value_info(name) for name in node.output if name]
    opsets = [helper.make_opsetid("", opset)]
    model = helper.make_model(
        helper.make_graph([node], "node", inputs, outputs),
        opset_imports=opsets,
        ir_version=helper.find_min_ir_version_for(opsets),
    )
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
