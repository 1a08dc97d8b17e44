"""Tell the learned layers, which run on the accelerator or not at all, from the other nodes."""

from collections.abc import Iterable, Sequence

import numpy as np
import onnx
from onnx import helper

from digital_neuron.frontend.call import Value
from digital_neuron.frontend.control import LOOPS, names_given
from digital_neuron.frontend.model_file import graphs_in
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.frontend.ordering import names_read
from digital_neuron.ir.tensor import Array

RECURRENT = frozenset({"GRU", "LSTM", "RNN"})
_NORMS = ("GroupNormalization", "InstanceNormalization")
LEARNED = frozenset({"Attention", "Conv", "ConvTranspose", "Gemm", "MatMul", *RECURRENT, *_NORMS})
KEEPS_VALUES = frozenset(
    name for name, operator in OPERATORS.items() if operator.after_softmax and name != "Log"
)
"""Operators that only rearrange their input, or change its type."""
MEASURES = ("Shape", "Size")
"""Operators that read none of their input's values."""


def is_recurrent(graph: onnx.GraphProto) -> bool:
    kinds = {node.op_type for each in graphs_in(graph) for node in each.node}
    return not kinds.isdisjoint([*RECURRENT, *LOOPS])


def _outer_names(node: onnx.NodeProto) -> set[str]:
    """What the node reads, less what its own branches or body compute."""
    own = (names_given(attribute.g) for attribute in node.attribute if attribute.HasField("g"))
    return set(names_read(node)).difference(*own)


def _holds_layer(node: onnx.NodeProto) -> bool:
    graphs = (each for a in node.attribute if a.HasField("g") for each in graphs_in(a.g))
    return node.op_type in LOOPS or any(n.op_type in LEARNED for g in graphs for n in g.node)


def before_layers(
    nodes: Sequence[onnx.NodeProto], bound: Iterable[str]
) -> tuple[set[str], set[str]]:
    """The values that are or lead to a learned layer's or one of `bound`, and a Softmax's.

    A layer that reads a Softmax does not count, since only its weights can show that it is learned.
    """
    distributions: set[str] = set()
    for node in nodes:
        kept = node.op_type in KEEPS_VALUES and distributions.intersection(node.input[:1])
        if kept or node.op_type == "Softmax":
            distributions.update(node.output)
    inner = set(bound)
    for node in reversed(nodes):
        learned = node.op_type in LEARNED and distributions.isdisjoint(node.input[:1])
        if learned or not inner.isdisjoint(node.output):
            inner.update(filter(None, node.output))
            inner.update(() if node.op_type in MEASURES else _outer_names(node))
        elif _holds_layer(node):
            inner.update(_outer_names(node))
    return inner, distributions


def mean_bins(node: onnx.NodeProto, inputs: Sequence[Value | None]) -> Array | None:
    """The weights of a layer that has one output, no bias and evenly spaced weights.

    Detectors such as YOLOv8 and NanoDet decode a box from a Softmax so. Nothing in it is learned.
    """
    if node.op_type not in ("Conv", "Gemm", "MatMul"):
        return None
    if len(inputs) < 2 or not all(isinstance(value, np.ndarray) for value in inputs[1:]):
        return None
    weights, *bias = (np.asarray(value) for value in inputs[1:])
    settings = {a.name: helper.get_attribute_value(a) for a in node.attribute}
    neutral = {"pads": 0, "transA": 0, "strides": 1, "group": 1, "alpha": 1}
    if np.any(bias) or any(np.any(np.ravel(settings.get(k, v)) != v) for k, v in neutral.items()):
        return None
    axis = 1 if node.op_type == "Conv" or settings.get("transB") else 0
    if not 2 < weights.size == weights.shape[axis]:
        return None
    bins = weights.ravel()
    # Quantised weights are only nearly even.
    if np.abs(bins - np.linspace(bins[0], bins[-1], len(bins))).max() > np.ptp(bins) / 100:
        return None
    return weights[0] if node.op_type == "Conv" else bins
