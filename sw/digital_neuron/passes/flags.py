"""An input that is the same in every calibration sample may be a flag that is rarely set."""

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.operation import Layer
from digital_neuron.ir.ops import Conv
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals
from digital_neuron.passes.input_scaling import input_scaling

_SAMPLES = 32


def constant_features(x: Reals) -> NDArray[np.intp]:
    """The features of a vector that are the same in every sample, while others are not."""
    constant = (x == x[0]).all(axis=0).ravel()
    return np.flatnonzero(constant & (x.shape[1:3] == (1, 1)) & ~constant.all())


def with_flags_set(whole: PartitionedGraph[Layer], index: int, inputs: list[Reals]) -> list[Reals]:
    """Samples like the accelerator's `inputs`, in which one's constant features are flipped."""
    features = constant_features(x := inputs[index])
    if len(features) == 0:
        return [each[:0] for each in inputs]
    weight = np.zeros(x.shape[3])
    for layer in whole.accelerator.readers[whole.accelerator.inputs[index]]:
        if isinstance(layer, Conv) and layer.weights.shape[3] == len(weight):
            weight += np.linalg.norm(layer.weights.reshape(-1, len(weight)), axis=0)
    weight = weight if weight.any() else weight + 1
    # A flag moves by 1. A feature that would then drown all the others is no flag.
    most = 4 * (np.ptp(x, axis=0).ravel() * weight).max() / weight
    gain, bias = map(np.ravel, input_scaling(whole.host, index))
    is_set = np.isclose(x[0].ravel(), gain + bias)
    move = np.clip(np.where(is_set, -gain, gain), -most, most)
    turns = np.arange(max(_SAMPLES, len(features)))
    samples = [each[np.arange(_SAMPLES) % len(x)] for each in inputs]
    chosen = features[turns % len(features)]
    samples[index][turns % _SAMPLES, 0, 0, chosen] += move[chosen].astype(np.float32)
    return samples
