"""Integer layers that several kinds of operation need before their own."""

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding, Reals
from digital_neuron.quantise.lowering import Lowering
from digital_neuron.quantise.ranges import Range, best_zero
from dn_models import network


def shifted_down(
    channels: int, shift: NDArray[np.integer] | int = 0, **others: object
) -> network.Requant:
    """The requantiser that divides by a power of two."""
    zeros = np.zeros(channels, np.int64)
    return network.Requant(zeros + 4, zeros + 2 + shift, **others)  # type: ignore[arg-type]


def with_constant(task: Lowering, name: str, values: Reals, zeroed: bool) -> Lowering:
    """The task with these values as a further input, in bytes. A factor must be `zeroed`."""
    reach = Range(*(end(values, axis=(0, 1)).astype(np.float64) for end in (np.min, np.max)))
    zero = best_zero([(reach, np.ones_like(reach.low))], is_round=True) if zeroed else 0
    scale = reach.scales(zero) if zeroed else (reach.high - reach.low) / 255
    scale = np.where(scale > 0, scale, scale.max() or 1)
    encoding = Encoding(scale, reach.low * (not zeroed), zero)
    constant = network.Constant(f"{name} (constant)", (), encoding.encode(values))
    return task.with_helper(constant, encoding)


def evened(task: Lowering, name: str, alike: dict[int, NDArray[np.intp]]) -> Lowering:
    """The task in which an input's channels that have one label in `alike` have one encoding.

    They usually have, since their targets were tied. If not, the input is rescaled.
    """
    positions = list(range(len(task.inputs)))
    for position, labels in alike.items():
        old = task.encodings[position]
        low, high = np.full((2, labels.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, labels, old.offset - old.scale * old.zero)
        np.maximum.at(high, labels, old.offset + old.scale * (old.top - old.zero))
        scale = (high - low)[labels] / old.top
        if np.allclose(scale, old.scale, rtol=1e-6, atol=0):
            continue
        new = Encoding(scale, low[labels] + scale * old.zero, old.zero, old.bits)
        codebook = codebooks.finest(task.weight_bits, 2)
        shift = int(np.log2(codebook.top))
        gains = codebook.nearest(old.scale / scale * 2**shift).astype(np.int64)
        middle = old.zero + 0.5 + (old.offset - new.offset) / scale
        bias = np.rint(middle * 2**shift).astype(np.int64) - gains * old.zero
        requant = shifted_down(len(labels), shift, bits=old.bits)
        inputs = task.inputs[position : position + 1]
        positions[position] = len(task.inputs)
        task = task.with_helper(
            network.Add(f"{name} (rescale)", inputs, gains[None], bias, requant), new
        )
    return task.reading(*positions)
