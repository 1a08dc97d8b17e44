"""The networks whose energy is measured, each with the bytes of some samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron import compile_network, examples
from digital_neuron.api.run import sample_specs
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir.inputs import Inputs
from digital_neuron.pipeline import read_model
from digital_neuron.samples import open_inputs
from dn_models.network import DTYPES, Network
from dn_models.window import Window
from dn_tb.random_networks import Builder
from dn_tools.bench.accuracy import cases as accuracy_cases
from dn_tools.bench.edge.cases import CALIBRATION_SAMPLES, all_cases, samples_for
from dn_tools.bench.workloads import alexnet_conv2
from dn_tools.data import MissingData

MOST_SAMPLES = 4


@dataclass(frozen=True, eq=False)
class Workload:
    title: str
    network: Network
    x: Sequence[NDArray[np.integer]]
    """Samples of each input."""
    whole: Network | None = None
    """What `network` is a slice of."""


def from_file(path: Path, samples: Path | None) -> Workload:
    """With no samples it runs on noise, which takes more energy than real data does."""
    compiled = dnn_file.load(path)
    if samples is None:
        network, rng = compiled.network, np.random.default_rng(0)
        noise = [
            rng.integers(2**bits, size=(MOST_SAMPLES, *shape), dtype=DTYPES[bits])
            for shape, bits in ((network.shapes[i], network.bits[i]) for i in network.inputs)
        ]
        return Workload(f"{path.stem}, on noise", network, noise)
    has_state = bool(compiled.network.state)
    opened = open_inputs(samples, sample_specs(compiled), has_state=has_state, limit=MOST_SAMPLES)
    return _workload(path.stem, compiled, opened.read(range(opened.count)))


def _workload(title: str, compiled: CompiledNetwork, raw: NDArray | Inputs) -> Workload:
    return Workload(title, compiled.network, compiled.send(raw[:MOST_SAMPLES]))


def _lenet5(bits: int) -> Workload:
    return _workload("LeNet-5", examples.compile_lenet(bits), examples.digits()[0])


def _edge_model(title: str, stem: str, bits: int) -> Workload:
    """As its makers ship it. An int8 file gets no calibration."""
    case = next((case for case in all_cases() if case.name == stem), None)
    if case is None:
        raise MissingData(f"the data folder has no {stem}; run `make data`")
    shape = read_model(case.model, case.input_shape).graph.input.shape
    samples = samples_for(case, shape, MOST_SAMPLES)
    calibration = None if stem.endswith("_int8") else samples.calibration
    return _workload(title, case.compile(calibration, weights=bits), samples.fresh)


def _float_model(title: str, name: str, bits: int) -> Workload:
    case = accuracy_cases.load(name)
    steps = case.preprocessing
    calibration = case.calibration[:CALIBRATION_SAMPLES]
    compiled = compile_network(
        case.model, calibration, weights=bits, scale=steps.scale, mean=steps.mean, std=steps.std
    )
    return _workload(title, compiled, case.x.reshape(-1, *compiled.input.shape))


def _alexnet_slice(bits: int) -> Workload:
    """The whole layer is too long to simulate. Half of the input is 0, as after a ReLU."""
    net = Builder(np.random.default_rng(2), bits, (27, 8, 48))
    net.conv(0, 32, Window(kernel=(5, 5), pads=(2, 2, 2, 2)))
    noise = np.random.default_rng(1).normal(0, 50, (1, *net.input_shape))
    x = noise.clip(0, 255).astype(np.uint8)
    return Workload("AlexNet conv2, a slice", net.network(), [x], alexnet_conv2(bits))


WORKLOADS: dict[str, Callable[[int], Workload]] = {
    "lenet5": _lenet5,
    "keywords": partial(_edge_model, "Keyword spotting", "mlperf_kws_int8"),
    "resnet8": partial(_edge_model, "ResNet-8", "mlperf_resnet8_int8"),
    "alexnet_conv2": _alexnet_slice,
    "autoencoder": partial(_edge_model, "Autoencoder", "mlperf_ad01_int8"),
}
"""By their keys in build/energy.json. Each takes the bits of a weight."""
UNFITTED: dict[str, Callable[[int], Workload]] = {
    "wake_words": partial(_edge_model, "Visual wake words", "mlperf_vww_int8"),
    "text": partial(_edge_model, "PP-OCR's MobileNetV3", "ppocr_cls_mnv3"),
    "mnist": partial(_float_model, "MNIST CNN", "mnist_cntk_zoo8"),
    "mlp": partial(_float_model, "MNIST MLP", "mnist_tf2onnx_mlp"),
}
"""Others, on which the estimate is tried."""
