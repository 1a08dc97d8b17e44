"""How far one converted operator may be from LiteRT's kernel, when both have the same inputs."""

from collections.abc import Mapping

import numpy as np

from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, ONE_STEP, rms
from digital_neuron.frontend.tflite.conversion import Conversion
from digital_neuron.frontend.tflite.flatbuffer import Operator
from digital_neuron.frontend.tflite.operators import CELLS
from digital_neuron.frontend.tflite.operators.layers import dynamic_range_weights
from digital_neuron.ir.tensor import Array

_FINEST_STEP = 2.0**-10
"""As a share of the range. The kernels for 16 bits have tables and products coarser than a step."""
_COARSE_IN_INTEGERS = frozenset({"RESIZE_BILINEAR", "HARD_SWISH", "DIV", "L2_NORMALIZATION"})
_COARSE_SHARE = 0.05
"""Those kernels keep few bits on the way, and may be out by this share of the result's RMS."""
_RECURRENT_SHARE = 0.1
"""A quantised cell or subgraph rounds many times within itself, and feeds that back."""
_PRODUCTS = ("CONV_2D", "DEPTHWISE_CONV_2D", "TRANSPOSE_CONV", "FULLY_CONNECTED", "BATCH_MATMUL")


def _rounds_within(conversion: Conversion, operator: Operator) -> bool:
    tensors = conversion.present(operator.inputs) if operator.kind in CELLS else []
    if operator.kind in ("WHILE", "IF"):
        tensors = [tensor for graph in conversion.graph.called.values() for tensor in graph.tensors]
    return any(tensor.quantisation for tensor in tensors)


def allowed(conversion: Conversion, number: int, seen: Mapping[int, Array]) -> float:
    """The RMS difference in the tensor `number`, given LiteRT's real values."""
    operator, expected = conversion.operators[number], seen[number]
    inputs = [seen[n] for n in operator.inputs if n in seen and seen[n].dtype.kind == "f"]
    size = float(np.max([rms(values) for values in [expected, *inputs]]))
    if expected.dtype.kind != "f":
        return 0.0 * size  # Not a number if an input is not.
    grid = conversion.tensors[number].grid
    if _rounds_within(conversion, operator):
        return _RECURRENT_SHARE * rms(expected) + (ONE_STEP * grid.scale if grid else 0.0)
    if grid:
        step = max(grid.scale, (grid.span[1] - grid.span[0]) * _FINEST_STEP)
        is_coarse = operator.kind in _COARSE_IN_INTEGERS
        # The mean of what has been centred is float32's own noise, and has a step to match.
        return ONE_STEP * step + (_COARSE_SHARE if is_coarse else FLOAT_TOLERANCE) * size
    tolerance = FLOAT_TOLERANCE * size
    if operator.kind.startswith(_PRODUCTS) and inputs:
        for weights in conversion.present(operator.inputs):
            if weights.quantisation and weights.data is not None:
                # With dynamic-range weights, LiteRT rounds the float input to 8 bits on the way in.
                step = max(float(np.abs(values).max()) for values in inputs) / 127
                taps = weights.data.size / expected.shape[-1]
                real = dynamic_range_weights(operator.kind, weights)
                tolerance += step * rms(real) * float(np.sqrt(taps))
    return tolerance
