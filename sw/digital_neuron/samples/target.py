"""Tell which end of a network's input holds the channels."""

import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir import graph
from digital_neuron.ir.graph import Port
from digital_neuron.samples.layout import AxisOrder
from dn_models import network
from dn_models.window import Shape

_IMAGE_CHANNELS = (1, 3, 4)


def graph_layout(model: graph.Graph) -> AxisOrder | None:
    """None where the model does not tell."""
    return _input_layout(model.input, model.shapes[0], model.nodes[0])


def network_layout(compiled: CompiledNetwork) -> AxisOrder | None:
    """The same, once it is compiled."""
    return _input_layout(compiled.input, compiled.network.input_shape, compiled.network.layers[0])


def _input_layout(port: Port, tensor: Shape, first: graph.Node | network.Layer) -> AxisOrder | None:
    """`tensor` is what the input port feeds. A dense layer flattens it, and so tells nothing."""
    is_dense = isinstance(first, graph.Conv | network.Conv) and first.window.kernel == tensor[:2]
    return _guess_layout(port.shape) if is_dense else _layout(port, tensor)


def _layout(port: Port, tensor: Shape) -> AxisOrder | None:
    """Which end of the file's shape the layers take as channels."""
    shape, channels = port.shape, tensor[2]
    if len(shape) < 2 or channels == 1:
        return _guess_layout(shape)
    is_last = shape[-1] == channels and np.array_equal(port.order[:channels], range(channels))
    if is_last:
        return "channels-last"
    return "channels-first" if shape[0] == channels else _guess_layout(shape)


def _guess_layout(shape: tuple[int, ...]) -> AxisOrder | None:
    """Where no layer tells, the channels are the short end of a shape that could be a picture."""
    if len(shape) != 3 or not (ends := [n for n in _IMAGE_CHANNELS if n in (shape[0], shape[2])]):
        return None
    return "channels-first" if shape[0] == ends[0] else "channels-last"
