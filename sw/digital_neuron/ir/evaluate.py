"""Evaluate a float graph, or one node of it, in float32."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from digital_neuron.ir import graph as g
from digital_neuron.ir.graph import Graph, Node, Softmax
from digital_neuron.ir.tail import Tail
from digital_neuron.ir.tensor import Reals
from dn_models.inference import depth_to_space, resample
from dn_models.window import Window, blocks

_PATCH_ELEMENTS = 1 << 21
"""A convolution copies out about this many window elements at a time, to bound its memory."""


def windows(x: Reals, window: Window, pad_value: float = 0.0) -> Reals:
    """A read-only view of every window: (samples, y, x, kernel y, kernel x, channels)."""
    top, left, bottom, right = window.pads
    if any(window.pads):
        x = np.pad(x, ((0, 0), (top, bottom), (left, right), (0, 0)), constant_values=pad_value)
    view = sliding_window_view(x, (window.extent(0), window.extent(1)), axis=(1, 2))
    (stride_y, stride_x), (step_y, step_x) = window.stride, window.dilation
    return view[:, ::stride_y, ::stride_x, :, ::step_y, ::step_x].transpose(0, 1, 2, 4, 5, 3)


def _convolve(node: g.Conv, x: Reals) -> Reals:
    patches = windows(x, node.window)
    samples, height, width, _, _, channels = patches.shape
    filters, depth = len(node.weights), node.weights.shape[3]
    if depth == 1 and filters == channels > 1:
        taps = np.ascontiguousarray(node.weights[..., 0].transpose(1, 2, 0))
        return np.einsum("nyxijc,ijc->nyxc", patches, taps) + node.bias
    matrices = node.weights.reshape(node.groups, filters // node.groups, -1).transpose(0, 2, 1)
    y = np.empty((samples, height, width, filters), np.float32)
    for block in blocks(patches.shape, _PATCH_ELEMENTS):
        part = patches[block]
        by_group = np.moveaxis(part.reshape(*part.shape[:5], node.groups, depth), 5, 0)
        sums = by_group.reshape(node.groups, -1, matrices.shape[1]) @ matrices
        y[block] = sums.transpose(1, 0, 2).reshape(*part.shape[:3], filters)
    y += node.bias
    return y


def _pool(x: Reals, window: Window, combine: np.ufunc, pad_value: float) -> Reals:
    patches = windows(x, window, pad_value)
    if patches.shape[1] * patches.shape[2] < window.kernel[0] * window.kernel[1]:
        return combine.reduce(patches, axis=(3, 4))
    y = np.full((*patches.shape[:3], x.shape[3]), pad_value, np.float32)
    for row, column in np.ndindex(*window.kernel):
        combine(y, patches[:, :, :, row, column], out=y)
    return y


def evaluate_node(node: Node, inputs: Sequence[Reals]) -> Reals:
    """The node's output for inputs in (samples, height, width, channels) order."""
    operands = [np.asarray(tensor, np.float32) for tensor in inputs]
    x = operands[0]
    y: np.ndarray
    match node:
        case g.Conv():
            y = _convolve(node, x)
        case g.Add():
            y = node.bias + node.gains[0] * x
            for gain, tensor in zip(node.gains[1:], operands[1:], strict=True):
                y += gain * tensor
        case g.AveragePool():
            y = _pool(x, node.window, np.add, 0.0) / node.divisor[:, :, None].astype(np.float32)
        case g.MaxPool():
            y = _pool(x, node.window, np.maximum, -np.inf)
        case g.Concat():
            y = np.concatenate(operands, axis=3)
        case g.Clip():
            y = np.clip(x, np.float32(node.low), np.float32(node.high))
        case g.Pointwise():
            y = node.function(x)
        case g.Resample():
            y = resample(x, node.axis, node.taps, node.gains)
        case g.DepthToSpace():
            y = depth_to_space(x, node.block)
        case g.Gate():
            y = x * operands[1]
    return np.asarray(y, np.float32)


def input_tensor(graph: Graph, x: Reals) -> Reals:
    """Samples in the ONNX input's layout, as the graph's tensor 0."""
    flat = np.asarray(x, np.float32).reshape(len(x), graph.input.order.size)
    return np.take(flat, graph.input.order, axis=1).reshape(len(x), *graph.shapes[0])


def onnx_output(port: g.Port, y: Reals) -> Reals:
    """A head's tensor in the ONNX output's layout, before any softmax."""
    flat = np.empty((len(y), port.order.size), np.float32)
    flat[:, port.order] = y.reshape(flat.shape)
    return flat.reshape(len(y), *port.shape)


def apply_softmax(softmax: Softmax | None, y: Reals) -> Reals:
    """The host's last step, if there is one, on samples in the ONNX output's layout."""
    if softmax is None:
        return y
    axes = tuple(axis + 1 for axis in softmax.axes)
    shifted = y - y.max(axis=axes, keepdims=True)
    logarithm = shifted - np.log(np.exp(shifted).sum(axis=axes, keepdims=True))
    return logarithm if softmax.kind == "log_softmax" else np.exp(logarithm)


def tensors(graph: Graph, x: Reals) -> Iterator[Reals]:
    """Every tensor in turn, from tensor 0. Each is held only while a later node needs it."""
    last_use = {tensor: i for i, node in enumerate(graph.nodes) for tensor in node.inputs}
    live = {0: input_tensor(graph, x)}
    yield live[0]
    for i, node in enumerate(graph.nodes):
        live[i + 1] = evaluate_node(node, [live[tensor] for tensor in node.inputs])
        for tensor in set(node.inputs):
            if last_use[tensor] == i:
                del live[tensor]
        yield live[i + 1]


def file_outputs(
    heads: Sequence[g.Head], tail: Tail | None, values: Sequence[Reals]
) -> dict[str, np.ndarray]:
    """The file's outputs by name, from the tensor of each head: all that the host does last."""
    named = {
        head.name: apply_softmax(head.softmax, onnx_output(head.port, y))
        for head, y in zip(heads, values, strict=True)
    }
    return named if tail is None else tail.run(named)


def evaluate_outputs(graph: Graph, x: Reals) -> dict[str, np.ndarray]:
    """The file's outputs by name, for samples in the layout of its input."""
    wanted = {head.tensor for head in graph.heads}
    kept = {i: tensor for i, tensor in enumerate(tensors(graph, x)) if i in wanted}
    return file_outputs(graph.heads, graph.tail, [kept[head.tensor] for head in graph.heads])


def evaluate(graph: Graph, x: Reals) -> Reals:
    """The file's first output."""
    return next(iter(evaluate_outputs(graph, x).values()))
