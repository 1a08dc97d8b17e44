"""Pass: let a convolution read past one that only copies, where that is no more work.

A slice, a shuffle or a padding of channels is a copy, and so is the move of pixels into channels
at the start of a YOLO network.
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.ops import Conv
from dn_models.window import Window


def _is_copy(conv: Conv) -> bool:
    """Whether each output is one value of a block of pixels, and the blocks tile the input."""
    block = conv.window.kernel
    sides = conv.inputs[0].shape[:2]
    tiles = conv.window == Window(block, block) and not np.mod(sides, block).any()
    picks = np.count_nonzero(conv.weights.reshape(len(conv.weights), -1), axis=1)
    return tiles and conv.groups == 1 and not conv.bias.any() and picks.max() == 1


def _reading_past(copy: Conv, reader: Conv) -> Conv:
    (rows, columns), window = copy.window.kernel, reader.window
    weights = np.einsum("fyxm,mijc->fyixjc", reader.weights, copy.weights, optimize=True)
    kernel = window.kernel[0] * rows, window.kernel[1] * columns
    top, left, bottom, right = window.pads
    return replace(
        reader,
        inputs=copy.inputs,
        weights=np.ascontiguousarray(weights).reshape(len(weights), *kernel, -1),
        window=Window(
            kernel,
            (window.stride[0] * rows, window.stride[1] * columns),
            window.dilation,
            (top * rows, left * columns, bottom * rows, right * columns),
        ),
    )


def skip_copies(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """A copy stays only for the readers that cannot do without it."""
    uses, makers = graph.uses(), dict(graph.makers)
    for tensor, reader in graph.makers.items():
        copy = makers.get(source := reader.inputs[0])
        if not (isinstance(reader, Conv) and isinstance(copy, Conv) and reader.groups == 1):
            continue
        if (copy.window.kernel == (1, 1) or reader.window.dilation == (1, 1)) and _is_copy(copy):
            added = reader.macs * copy.weights[0].size / len(copy.weights) - reader.macs
            if added <= (copy.macs if uses[source] == 1 else 0):
                makers[tensor] = _reading_past(copy, reader)
    return graph.rebuilt(makers)
