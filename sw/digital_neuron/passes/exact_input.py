"""Give data that is already 8-bit its own bytes back, so that the input loses nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.host import Host
from digital_neuron.ir.tensor import Reals
from digital_neuron.passes.input_scaling import input_scaling
from digital_neuron.quantise.encoding import Doubles, Encoding

_TOLERANCE = 0.01
"""How far from a whole step float32's own rounding may have put a value."""
_MUCH_FINER = 8


def exact_encoding(
    steps: Iterable[tuple[Doubles, Doubles]], ordinary: Encoding, padded: bool
) -> Encoding:
    """An encoding that holds one of `byte_steps` exactly, or `ordinary` if there is none."""
    for low, step in steps:
        # Data that uses few of its values, such as 0 and 1, is better spread over the bytes.
        coarse = step > _MUCH_FINER * ordinary.scale
        if coarse.all():
            continue
        if not padded:
            offset = np.where(coarse, ordinary.offset, low + step * ordinary.zero)
            return Encoding(np.where(coarse, ordinary.scale, step), offset, ordinary.zero)
        # Padding reads one byte, which must be within half a step of 0 in every channel.
        zero = int(np.clip(np.rint(np.mean(-low / step)), 0, 255))
        offset = low + step * zero
        if not coarse.any() and (np.abs(offset) <= (0.5 + _TOLERANCE) * step).all():
            return Encoding(step, offset, zero)
    return ordinary


def byte_steps(
    host: Host, index: int, preprocessing: Preprocessing, x: Reals
) -> Iterator[tuple[Doubles, Doubles]]:
    """The value of byte 0 and the step, by channel, of each way in which `x` is made of bytes."""
    if input_scaling(host, index)[0].ndim > 1:
        return
    for low, high in _byte_ranges(host, index, preprocessing, x):
        step = (high - low) / 255
        if (step > 0).all() and all(_on_steps(sample, low, step) for sample in x):
            yield low, step


def _byte_ranges(
    host: Host, index: int, preprocessing: Preprocessing, x: Reals
) -> Iterator[tuple[Doubles, Doubles]]:
    """Guesses at the values that the lowest and highest bytes became, by channel."""
    (gain, bias), port = input_scaling(host, index), host.inputs[index]
    for raw_ends in ((0, 255), (-128, 127)):
        real = preprocessing.apply(np.stack([np.full(port.shape, end) for end in raw_ends]))
        first_pixel = real.reshape(2, -1)[:, port.order[: x.shape[3]]]
        ends = first_pixel.astype(np.float64) * gain + bias
        yield ends.min(axis=0), ends.max(axis=0)
    # The bytes may have been normalised before they reached us.
    pixels = x.reshape(-1, x.shape[3])
    low, high = pixels.min(axis=0).astype(np.float64), pixels.max(axis=0).astype(np.float64)
    yield np.full_like(low, low.min()), np.full_like(high, high.max())
    if x.shape[1] * x.shape[2] > 1:
        yield low, high


def _on_steps(sample: Reals, low: Doubles, step: Doubles) -> bool:
    codes = (sample - low) / step
    return bool(np.abs(codes - np.clip(np.rint(codes), 0, 255)).max() <= _TOLERANCE)
