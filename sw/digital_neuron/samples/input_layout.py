"""Tell how a sample lies in the network's input: as what picture, and where its channels are."""

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.host import Port
from digital_neuron.samples.classes import Classes
from digital_neuron.samples.layout import AxisOrder, SampleSpec
from dn_models import network

_IMAGE_CHANNELS = (1, 3, 4)


def spec_for(port: Port, first: object, classes: Classes) -> SampleSpec:
    """`first` is the first layer that reads the input, float or integer."""
    shape, order = _layout(port, first)
    flat = port.shape if shape != port.shape else None
    return SampleSpec(shape, order, classes, flat=flat, name=port.name)


def _layout(port: Port, first: object) -> tuple[tuple[int, ...], AxisOrder | None]:
    """The shape in which to read samples, and the end of it that holds the channels, if known.

    A dense layer flattens the input, and so tells nothing. A flat input that the model itself
    makes a picture of is read as that picture.
    """
    (height, width, channels), shape = port.tensor.shape, port.shape
    if isinstance(first, ops.Conv | network.Conv) and first.window.kernel == (height, width):
        return shape, _guess(shape)
    numbers = np.arange(port.order.size)
    if sum(length > 1 for length in shape) == 1 and min(height, width) > 1:
        if np.array_equal(port.order, numbers):
            return (height, width, channels), "channels-last"
        if np.array_equal(port.order, numbers.reshape(channels, -1).T.ravel()):
            return (channels, height, width), "channels-first"
    if len(shape) < 2 or channels == 1:
        return shape, _guess(shape)
    if shape[-1] == channels and np.array_equal(port.order[:channels], numbers[:channels]):
        return shape, "channels-last"
    return shape, "channels-first" if shape[0] == channels else _guess(shape)


def _guess(shape: tuple[int, ...]) -> AxisOrder | None:
    """Where no layer tells, the channels are the short end of a shape that could be a picture."""
    if len(shape) != 3 or not (ends := [n for n in _IMAGE_CHANNELS if n in (shape[0], shape[2])]):
        return None
    return "channels-first" if shape[0] == ends[0] else "channels-last"
