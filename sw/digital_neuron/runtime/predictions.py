"""What a network's outputs are, and the class that the first of them gives."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.evaluate import file_outputs
from digital_neuron.ir.graph import Head
from digital_neuron.ir.tail import Tail


def output_shapes(heads: Sequence[Head], tail: Tail | None) -> dict[str, tuple[int, ...]]:
    """The shape of one sample of each of the file's outputs, by name."""
    return dict(tail.outputs) if tail else {head.name: head.port.shape for head in heads}


def class_count(heads: Sequence[Head], tail: Tail | None) -> int:
    """How many values a prediction can take."""
    if tail is None:
        return heads[0].port.order.size
    blank = [np.zeros((1, 1, 1, head.port.order.size), np.float32) for head in heads]
    first = next(iter(file_outputs(heads, tail, blank).values()))
    return heads[0].port.order.size if _is_class_number(first) else math.prod(first.shape[1:])


def predict_classes(outputs: Mapping[str, NDArray]) -> NDArray[np.int64]:
    """The place of each sample's largest value, unless the model has found that place itself."""
    first = next(iter(outputs.values()))
    flat = first.reshape(len(first), -1)
    return flat[:, 0].astype(np.int64) if _is_class_number(first) else flat.argmax(axis=1)


def _is_class_number(output: NDArray) -> bool:
    return output.dtype.kind in "iu" and output[0].size == 1
