"""Say what the ports of a network ask of a user's samples."""

import numpy as np

from digital_neuron.graph import Port
from digital_neuron.samples.layout import Layout, Target
from dn_models.window import Shape

_IMAGE_CHANNELS = (1, 3, 4)


def target_of(port: Port, tensor: Shape, output: Port, is_dense: bool) -> Target:
    """`tensor` is what the input port feeds. `is_dense` says that it is flattened at once."""
    layout = _guess_layout(port.shape) if is_dense else _layout(port, tensor)
    return Target(port.shape, layout, output.order.size)


def _layout(port: Port, tensor: Shape) -> Layout | None:
    """Which end of the ONNX shape the layers take as channels."""
    shape, channels = port.shape, tensor[2]
    if len(shape) < 2 or channels == 1:
        return _guess_layout(shape)
    is_last = shape[-1] == channels and np.array_equal(port.order[:channels], range(channels))
    if is_last:
        return "channels-last"
    return "channels-first" if shape[0] == channels else _guess_layout(shape)


def _guess_layout(shape: tuple[int, ...]) -> Layout | None:
    """Where no layer tells, the channels are the short end of a shape that could be a picture."""
    if len(shape) != 3 or not (ends := [n for n in _IMAGE_CHANNELS if n in (shape[0], shape[2])]):
        return None
    return "channels-first" if shape[0] == ends[0] else "channels-last"
