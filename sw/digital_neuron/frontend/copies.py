"""Let a convolution read past one that only copies, where that is no more work.

A slice, a shuffle or a padding of channels is a copy, and so is the move of pixels into channels
at the start of a YOLO network.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from digital_neuron.ir import graph as g
from dn_models.window import Shape, Window


def _is_copy(node: g.Conv, source: Shape) -> bool:
    """Whether each output is one value of a block of pixels, and the blocks tile the source."""
    block = node.window.kernel
    tiles = node.window == Window(block, block) and not np.mod(source[:2], block).any()
    picks = np.count_nonzero(node.weights.reshape(len(node.weights), -1), axis=1)
    return tiles and node.groups == 1 and not node.bias.any() and picks.max() == 1


def _reading_past(copy: g.Conv, reader: g.Conv) -> g.Conv:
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


def skip_copies(
    nodes: Mapping[int, g.Node], shapes: Mapping[int, Shape], ends: Sequence[int]
) -> dict[int, g.Node]:
    """The nodes, by the tensor that each gives. A copy that nothing reads any more stays in."""
    reads = Counter([*ends, *(tensor for node in nodes.values() for tensor in node.inputs)])
    result = dict(nodes)
    for tensor, reader in nodes.items():
        copy = result.get(source := reader.inputs[0])
        if not (isinstance(reader, g.Conv) and isinstance(copy, g.Conv) and reader.groups == 1):
            continue
        fits = copy.window.kernel == (1, 1) or reader.window.dilation == (1, 1)
        if fits and _is_copy(copy, shapes[copy.inputs[0]]):
            work = reader.weights.size * shapes[tensor][0] * shapes[tensor][1]
            added = work * copy.weights[0].size / len(copy.weights) - work
            saved = copy.weights.size * shapes[source][0] * shapes[source][1]
            if added <= (saved if reads[source] == 1 else 0):
                result[tensor] = _reading_past(copy, reader)
    return result
