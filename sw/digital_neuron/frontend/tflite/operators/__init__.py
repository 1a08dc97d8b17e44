"""Each TFLite operator that is read, as standard ONNX operators on real values."""

from digital_neuron.frontend.tflite.call import Converter
from digital_neuron.frontend.tflite.operators import (
    arithmetic,
    control,
    detection,
    layers,
    moves,
    recurrent,
)

CONVERTERS: dict[str, Converter] = {
    **layers.CONVERTERS,
    **arithmetic.CONVERTERS,
    **moves.CONVERTERS,
    **detection.CONVERTERS,
    **recurrent.CONVERTERS,
    **control.CONVERTERS,
}

CELLS = frozenset(recurrent.CONVERTERS)
RECURRENT = CELLS | {"WHILE"}
PASS_ON = frozenset(control.CONVERTERS)
"""Operators whose results other operators have made, and rounded."""
KEEP_LEVELS = frozenset(moves.CONVERTERS) | {"MAX_POOL_2D", "RESIZE_NEAREST_NEIGHBOR", "QUANTIZE"}
"""Operators whose results are among their inputs' values, and so need no rounding."""
