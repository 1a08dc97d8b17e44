"""The example that `make sim` runs: our LeNet-5 and 100 real digits. See CREDITS.md."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Preprocessing

LENET = Path(__file__).with_name("lenet5.onnx")
DIGITS = Path(__file__).with_name("digits.npz")
PREPROCESSING = Preprocessing(scale=1 / 255)


def digits() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """100 images of (1, 28, 28) bytes that LeNet-5 was not trained on, and their labels."""
    with np.load(DIGITS) as archive:
        return archive["x"][:, None], archive["y"]


def calibration_digits() -> NDArray[np.uint8]:
    """300 other images, from its training set."""
    with np.load(DIGITS) as archive:
        return archive["calibration"][:, None]


def compile_lenet(weight_bits: int = 8) -> CompiledNetwork:
    """LeNet-5, through the compiler's passes that any network takes."""
    # Imported here because onnx is slow to load, and the digits alone do not need it.
    from digital_neuron.pipeline import quantise, read_model

    calibration = PREPROCESSING.apply(calibration_digits())
    return quantise(read_model(LENET).graph, calibration, weight_bits, PREPROCESSING)
