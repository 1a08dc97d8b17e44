"""A compiled network: the integer layers, and what the host does before and after them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.calibration_record import CalibrationRecord
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.evaluate import file_outputs
from digital_neuron.ir.graph import Head, Port
from digital_neuron.ir.tail import Tail
from digital_neuron.ir.tensor import Reals
from digital_neuron.quality.record import Quality
from dn_models.network import Network


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a tensor's integers mean: real = scale[c] * (integer - zero) + offset[c].

    `zero` is what padding reads, so the offset of a tensor that gets padded is about 0.

    The input's encoding alone may have a scale and an offset for every element, and a `curve`:
    the knots (x, then y) of a piecewise linear function that is applied first, its ends held.
    """

    scale: NDArray[np.float64]
    offset: NDArray[np.float64]
    zero: int = 0
    curve: NDArray[np.float64] | None = None

    def encode(self, real: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The nearest bytes. Channels come last."""
        if self.curve is not None:
            real = np.interp(real, *self.curve)
        codes = np.rint((real - self.offset) / self.scale) + self.zero
        return np.clip(codes, 0, 255).astype(np.uint8)

    def decode(self, integers: NDArray[np.integer]) -> Reals:
        """The real values. Channels come last."""
        real = self.scale * (integers.astype(np.float64) - self.zero) + self.offset
        return real.astype(np.float32)


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    """All that a .dnn file holds.

    `heads` and `head_encodings` have an entry for each of `network.outputs`, in that order, and a
    head's `tensor` is that output. `classes` names the values of the file's first output.
    """

    network: Network
    input: Port
    input_encoding: Encoding
    heads: tuple[Head, ...]
    head_encodings: tuple[Encoding, ...]
    preprocessing: Preprocessing
    quality: Quality
    tail: Tail | None = None
    classes: tuple[str, ...] = ()
    calibration: CalibrationRecord | None = None

    def quantise_input(self, real: Reals) -> NDArray[np.uint8]:
        """Preprocessed samples in the ONNX input's layout, as the integer network's input."""
        flat = np.asarray(real).reshape(len(real), self.input.order.size)
        tensor = np.take(flat, self.input.order, axis=1)
        return self.input_encoding.encode(tensor.reshape(len(real), *self.network.input_shape))

    def dequantise_outputs(self, raws: Sequence[NDArray[np.integer]]) -> dict[str, NDArray]:
        """The file's outputs by name, softmax and tail included, from the integer network's.

        Each channel has a scale of its own, so take the largest of these values, not of `raws`.
        """
        values = [
            encoding.decode(raw) for encoding, raw in zip(self.head_encodings, raws, strict=True)
        ]
        return file_outputs(self.heads, self.tail, values)

    def dequantise_output(self, raw: NDArray[np.integer]) -> Reals:
        """The file's first output, for a network of one head."""
        return next(iter(self.dequantise_outputs([raw]).values()))

    def summary(self) -> list[str]:
        """Lines that say how well the quantisation went."""
        return self.quality.summary(self.network)

    def warnings(self) -> list[str]:
        """What the user should know before trusting the network. Usually nothing."""
        return self.quality.warnings(self.network)
