"""Tell which end of a network's input holds the channels."""

import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir import ops
from digital_neuron.ir.host import Port
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.samples.layout import AxisOrder
from dn_models import network

_IMAGE_CHANNELS = (1, 3, 4)


def graph_layout(model: PartitionedGraph) -> AxisOrder | None:
    """None where the model does not tell."""
    return _input_layout(model.input, model.accelerator.operations[0])


def network_layout(compiled: CompiledNetwork) -> AxisOrder | None:
    """The same, once it is compiled."""
    return _input_layout(compiled.input, compiled.network.layers[0])


def _input_layout(port: Port, first: object) -> AxisOrder | None:
    """A dense `first` layer flattens the input, and so tells nothing."""
    tensor = port.tensor.shape
    is_dense = isinstance(first, ops.Conv | network.Conv) and first.window.kernel == tensor[:2]
    return _guess_layout(port.shape) if is_dense else _layout(port, tensor)


def _layout(port: Port, tensor: tuple[int, ...]) -> AxisOrder | None:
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
