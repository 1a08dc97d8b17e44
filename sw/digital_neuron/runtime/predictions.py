"""What a network's outputs are, and the class that the first of them gives."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.host import Host


def class_count(host: Host) -> int:
    """How many values a prediction can take."""
    first = host.after.outputs[0]
    is_class_number = np.dtype(first.dtype).kind in "iu" and first.size == 1
    return host.heads[0].order.size if is_class_number else first.size


def predict_classes(outputs: Mapping[str, NDArray]) -> NDArray[np.int64]:
    """The place of each sample's largest value, unless the model has found that place itself."""
    first = next(iter(outputs.values()))
    flat = first.reshape(len(first), -1)
    return flat[:, 0].astype(np.int64) if _is_class_number(first) else flat.argmax(axis=1)


def _is_class_number(output: NDArray) -> bool:
    return output.dtype.kind in "iu" and output[0].size == 1
