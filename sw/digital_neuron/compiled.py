"""A compiled network: the integer layers, and what the host does before and after them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digital_neuron.evaluate import apply_softmax, onnx_output
from digital_neuron.graph import Port, Reals, Softmax
from dn_models.network import Network

POOR_ERROR = 0.15
POOR_AGREEMENT = 0.90
"""A result beyond either of these gets a warning."""
_CHANCE_CHANGES = 2
"""Among a handful of samples, this many may be near ties."""


@dataclass(frozen=True)
class Preprocessing:
    """The network's input is (x * scale - mean) / std.

    `mean` and `std` hold one value, or one for each index along `axis` of a sample in the ONNX
    input's layout. The batch axis is not counted.
    """

    scale: float = 1.0
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    axis: int = 0

    def apply(self, x: ArrayLike) -> Reals:
        """The network's real input, for samples of any numeric type in the ONNX layout."""
        samples = np.asarray(x, np.float64)
        shape = (-1,) + (1,) * (samples.ndim - 2 - self.axis)
        mean, std = np.reshape(self.mean, shape), np.reshape(self.std, shape)
        return ((samples * self.scale - mean) / std).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a tensor's integers mean: real = scale[c] * (integer - zero) + offset[c].

    `zero` is what padding reads, so the offset of a tensor that gets padded is about 0.
    """

    scale: NDArray[np.float64]
    offset: NDArray[np.float64]
    zero: int = 0

    def encode(self, real: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The nearest bytes. Channels come last."""
        codes = np.rint((real - self.offset) / self.scale) + self.zero
        return np.clip(codes, 0, 255).astype(np.uint8)

    def decode(self, integers: NDArray[np.integer]) -> Reals:
        """The real values. Channels come last."""
        real = self.scale * (integers.astype(np.float64) - self.zero) + self.offset
        return real.astype(np.float32)


@dataclass(frozen=True)
class Quality:
    """How close the integer network came to the float one, as measured when it was compiled.

    Ranges and weights were chosen on `fitted` samples. The figures are from `checked` other
    samples if `held_out`, and from the same ones if not. An error is the RMS difference from the
    float tensor over that tensor's standard deviation, and includes what earlier layers added.
    """

    fitted: int
    checked: int
    held_out: bool
    outliers: int
    agreement: float
    input_error: float
    layer_errors: tuple[float, ...]
    two_pass_layers: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    """All that a .dnn file holds."""

    network: Network
    input: Port
    output: Port
    input_encoding: Encoding
    output_encoding: Encoding
    softmax: Softmax | None
    preprocessing: Preprocessing
    quality: Quality

    def quantise_input(self, real: Reals) -> NDArray[np.uint8]:
        """Preprocessed samples in the ONNX input's layout, as the integer network's input."""
        flat = np.asarray(real).reshape(len(real), self.input.order.size)
        tensor = np.take(flat, self.input.order, axis=1)
        return self.input_encoding.encode(tensor.reshape(len(real), *self.network.input_shape))

    def dequantise_output(self, raw: NDArray[np.integer]) -> Reals:
        """The integer network's output as the ONNX model's, softmax included.

        Each channel has a scale of its own, so take the largest of these values, not of `raw`.
        """
        real = onnx_output(self.output, self.output_encoding.decode(raw))
        return apply_softmax(self.softmax, real)

    def summary(self) -> list[str]:
        """Lines that say how well the quantisation went."""
        quality = self.quality
        kind = "held-out" if quality.held_out else "calibration"
        samples, error = _samples(quality.checked, kind), quality.layer_errors[-1]
        lines = [
            f"Top-1 agrees with the float model on {quality.agreement:.1%} of {samples}, and the "
            f"output's error is {error:.2%}."
            if self._gives_classes
            else f"The output agrees with the float model to an error of {error:.2%} on {samples}."
        ]
        if quality.two_pass_layers:
            names = ", ".join(repr(self.network.layers[i].name) for i in quality.two_pass_layers)
            lines.append(f"Two-pass weights, for accuracy at twice the layer's clocks: {names}.")
        return lines

    def warnings(self) -> list[str]:
        """What the user should know before trusting the network. Usually nothing."""
        quality, lines = self.quality, []
        if quality.outliers:
            lines.append(
                f"Left out {_samples(quality.outliers, 'calibration')} far larger than the rest. "
                "Inputs as large will saturate."
            )
        if not quality.held_out:
            lines.append(
                f"Only {_samples(quality.fitted, 'calibration')}: the ranges are a guess and the "
                "agreement is optimistic. Give 100 or more."
            )
        changed = round((1 - quality.agreement) * quality.checked) if self._gives_classes else 0
        disagrees = quality.agreement < POOR_AGREEMENT and changed > _CHANCE_CHANGES
        if quality.layer_errors[-1] > POOR_ERROR or disagrees:
            advice = "Check the preprocessing and the calibration data"
            lines.append(
                f"The result agrees poorly with the float model. {self._worst_step()}. {advice}"
                + (", or use 8-bit weights." if self.network.weight_bits == 5 else ".")
            )
        return lines

    @property
    def _gives_classes(self) -> bool:
        """The largest value of an image, or of a single number, says nothing about its quality."""
        height, width, channels = self.network.shapes[-1]
        return height == width == 1 < channels

    def _worst_step(self) -> str:
        """Name the layer that adds most to the squared error."""
        errors = (self.quality.input_error, *self.quality.layer_errors)
        steps = [("the input", 0.0, errors[0])] + [
            (f"layer {layer.name!r}", max(errors[i] for i in layer.inputs), after)
            for layer, after in zip(self.network.layers, errors[1:], strict=True)
        ]
        place, before, after = max(steps, key=lambda step: step[2] ** 2 - step[1] ** 2)
        return f"The error grows most at {place}, from {before:.1%} to {after:.1%}"


def _samples(count: int, kind: str) -> str:
    return f"{count} {kind} sample{'s' * (count != 1)}"
