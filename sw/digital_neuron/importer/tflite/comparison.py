"""Hold a conversion to LiteRT, one operator at a time.

Two sound implementations of a quantised network drift apart, since one rounding that falls the
other way changes all that follows. A tolerance at the outputs that allowed for this would pass real
faults. So each converted operator is given LiteRT's own inputs, and must give LiteRT's result to
within its own rounding.
"""

from collections.abc import Mapping

import numpy as np
import onnx

from digital_neuron.importer.runtime import session
from digital_neuron.importer.tflite.convert import Conversion
from digital_neuron.importer.tflite.flatbuffer import ABSENT, Subgraph
from digital_neuron.importer.view import Array

FLOAT_TOLERANCE = 1e-4
"""The RMS difference that a float result may have, as a share of its RMS or its input's."""
_FINEST_STEP = 2.0**-10
"""As a share of the range. The kernels for 16 bits have tables and products coarser than a step."""
_COARSE_SHARE = 0.05
_COARSE_IN_INTEGERS = frozenset({"RESIZE_BILINEAR", "HARD_SWISH", "DIV", "L2_NORMALIZATION"})
"""Their kernels keep too few bits, and may be out by `_COARSE_SHARE` of the result's RMS."""
_PRODUCTS = ("CONV_2D", "DEPTHWISE_CONV_2D", "TRANSPOSE_CONV", "FULLY_CONNECTED", "BATCH_MATMUL")


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def _apart(conversion: Conversion, numbers: list[int], nodes: list[onnx.NodeProto]) -> onnx.ModelProto:
    """The model with each of these tensors as an output, and as an input for its readers."""
    model, whole = onnx.ModelProto(), conversion.model
    model.ir_version = whole.ir_version
    model.opset_import.extend(whole.opset_import)
    graph = model.graph
    graph.name = whole.graph.name
    graph.initializer.extend(whole.graph.initializer)
    graph.input.extend(whole.graph.input)
    graph.node.extend(nodes)
    names = {conversion.values[number].name for number in numbers}
    for number in numbers:
        graph.output.append(declaration := conversion.values[number].declaration)
        graph.input.add(name=_given(declaration.name), type=declaration.type)
    for node in graph.node:
        node.input[:] = [_given(name) if name in names else name for name in node.input]
    return model


def _given(name: str) -> str:
    return f"{name} from LiteRT"


def _allowed(graph: Subgraph, conversion: Conversion, number: int, seen: Mapping[int, Array]) -> float:
    """The RMS difference that the operator's own rounding accounts for."""
    operator, expected = conversion.operators[number], seen[number]
    if expected.dtype.kind != "f":
        return 0.0
    if grid := graph.tensors[number].grid:
        step = max(grid.scale, (grid.span[1] - grid.span[0]) * _FINEST_STEP)
        is_coarse = operator.kind in _COARSE_IN_INTEGERS
        return 1.001 * step + is_coarse * _COARSE_SHARE * _rms(expected)
    inputs = [seen[n] for n in operator.inputs if n in seen]
    allowed = FLOAT_TOLERANCE * max(_rms(values) for values in [expected, *inputs])
    stored = [graph.tensors[n] for n in operator.inputs if n != ABSENT]
    for weights in stored if operator.kind.startswith(_PRODUCTS) else ():
        if weights.quantisation and weights.data is not None and inputs:
            # With dynamic-range weights, LiteRT rounds the float input to 8 bits on the way in.
            step = max(float(np.abs(values).max()) for values in inputs) / 127
            gain = _rms(weights.real(weights.data)) * np.sqrt(weights.data.size / expected.shape[-1])
            allowed += step * gain
    return allowed


def first_difference(
    graph: Subgraph,
    conversion: Conversion,
    nodes: list[onnx.NodeProto],
    batch: Array,
    seen: Mapping[int, Array],
) -> str | None:
    """In words, the first of the converted `nodes` that does not give the real values `seen`."""
    numbers, [source] = list(seen), conversion.model.graph.input
    for number, expected in seen.items():
        if (value := conversion.values[number]).shape != expected.shape:
            return f"{value.name!r} has the shape {value.shape}, and should have {expected.shape}"
    feeds = {_given(conversion.values[number].name): seen[number] for number in numbers}
    results = session(_apart(conversion, numbers, nodes))(feeds | {source.name: batch})
    known = {**seen, graph.inputs[0]: graph.tensors[graph.inputs[0]].real(batch)}
    for number, actual in zip(numbers, results, strict=True):
        operator = conversion.operators[number]
        if not all(np.isfinite(known[n]).all() for n in (number, *operator.inputs) if n in known):
            continue  # The check of the whole graph reports these, as the user's to mend.
        difference = _rms(actual.astype(np.float64) - seen[number])
        if not difference <= (allowed := _allowed(graph, conversion, number, known)):
            return (
                f"{conversion.values[number].name!r} ({operator.kind}) is out by "
                f"{difference:.3g} RMS, where rounding explains {allowed:.3g}"
            )
    return None
