"""Made-up inputs for a quantised file that comes with no calibration data.

The file's own ranges say how to quantise it. These samples only exercise the result.
"""

import numpy as np
import onnx

from digital_neuron.frontend.ends import fed_inputs
from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Port
from digital_neuron.ir.onnx.constants import origins, stored_tensors, to_array
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Reals, Tensor

_SLOPES = (1.5, 1.0, 1.0, 2.0, 0.0)
"""How fast amplitude falls with frequency. Photographs have about 1, and white noise 0."""
_CONTRASTS = (0.04, 0.3)
"""The least and the greatest standard deviation, as a share of the range."""


def _on_activations(model: onnx.ModelProto, kind: str) -> list[onnx.NodeProto]:
    """The nodes of a kind whose data depends on the input."""
    computed, found = {value.name for value in fed_inputs(model)}, []
    for node in live_nodes(model.graph):
        if not computed.isdisjoint(names_read(node)):
            computed.update(node.output)
            found += [node] * (node.op_type == kind)
    return found


def is_quantised(model: onnx.ModelProto) -> bool:
    """Whether the file fixes ranges for its activations, and not for its weights alone."""
    return bool(_on_activations(model, "QuantizeLinear"))


def output_steps(model: onnx.ModelProto) -> dict[str, float]:
    """The step of each output that the file rounds to integers."""
    stored = stored_tensors(model.graph)
    return {
        name: float(to_array(stored[node.input[1]]).max())
        for name, node in origins(model.graph).items()
        if node and node.op_type.endswith("uantizeLinear") and node.input[1] in stored
    }


def input_zero_point(model: onnx.ModelProto, name: str) -> float:
    """The integer that stands for 0 in an input."""
    stored, integers = stored_tensors(model.graph), {name}
    for node in live_nodes(model.graph):
        if integers.intersection(node.input[:1]):
            if node.op_type == "DequantizeLinear":
                zeros = [to_array(stored[n]).mean() for n in node.input[2:] if n in stored]
                return float(sum(zeros))
            integers.update(node.output)
    return 0.0


def clipped_range(graph: Graph[MapOperation], tensor: Tensor) -> tuple[float, float] | None:
    """What the first Clip lets through of an input, if only scaling comes before it."""
    gain, offset = np.ones(1), np.zeros(1)
    while graph.readers[tensor] and len((operation := graph.readers[tensor][0]).inputs) == 1:
        tensor = operation.output
        if isinstance(operation, ops.Clip):
            ends = (np.array([[operation.low], [operation.high]]) - offset) / gain
            return (float(ends.min()), float(ends.max())) if np.isfinite(ends).all() else None
        if not isinstance(operation, ops.Add) or not operation.gains.all():
            break
        gain, offset = gain * operation.gains[0], offset * operation.gains[0] + operation.bias
    return None


def _noise(generator: np.random.Generator, shape: tuple[int, ...], slope: float) -> np.ndarray:
    """An image of unit variance whose channels are alike, as colours are."""
    height, width, channels = shape
    if height * width == 1 and channels > 1:
        return _noise(generator, (1, channels, 1), slope).reshape(shape)
    white = generator.standard_normal((height, width, 1)) + generator.standard_normal(shape) / 2
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    weights = np.maximum(frequency, 1 / max(height, width))[:, :, None] ** -slope
    image = np.fft.irfft2(np.fft.rfft2(white, axes=(0, 1)) * weights, (height, width), axes=(0, 1))
    return np.asarray(image / np.sqrt(np.mean(image**2)))


def samples(port: Port, count: int, ends: tuple[float, float], zero: float, seed: int) -> Reals:
    """Noise of many textures and contrasts, in the file's layout. It reaches both `ends`.

    Half lies round the middle of the range, as pictures do, and half round zero if that is inside.
    """
    generator, (low, high) = np.random.default_rng(seed), ends
    centres = ((low + high) / 2, zero if low < zero < high else (low + high) / 2)
    x = np.empty((count, port.order.size), np.float32)
    for number in range(count):
        noise = _noise(generator, port.tensor.shape, _SLOPES[number % len(_SLOPES)])
        contrast = np.exp(generator.uniform(*np.log(_CONTRASTS))) * (high - low)
        x[number, port.order] = centres[number % 2] + contrast * noise.ravel()
    x.flat[[x.argmin(), x.argmax()]] = ends
    return x.clip(low, high).reshape(count, *port.shape)
