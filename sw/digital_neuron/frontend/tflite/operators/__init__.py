"""Each TFLite operator that is read, as standard ONNX operators on real values."""

from digital_neuron.frontend.tflite.call import Converter
from digital_neuron.frontend.tflite.operators import arithmetic, detection, layers, moves

CONVERTERS: dict[str, Converter] = (
    layers.CONVERTERS | arithmetic.CONVERTERS | moves.CONVERTERS | detection.CONVERTERS
)

KEEP_LEVELS = frozenset(moves.CONVERTERS) | {"MAX_POOL_2D", "RESIZE_NEAREST_NEIGHBOR", "QUANTIZE"}
"""Operators whose results are among their inputs' values, and so need no rounding."""
