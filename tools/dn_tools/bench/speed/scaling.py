"""What ten times the work costs in time and memory, on the commands as a user runs them."""

import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from digital_neuron.messages.errors import CheckError

FACTOR = 10
_CHANNELS, _SIDE, _CALIBRATION_SAMPLES = 16, 16, 100


@dataclass(frozen=True)
class Usage:
    """`megabytes` is the peak of the largest process, and `data_megabytes` what it was given."""

    size: int
    seconds: float
    cpu_seconds: float
    megabytes: float
    data_megabytes: float


@dataclass(frozen=True)
class Scaling:
    task: str
    small: Usage
    large: Usage
    time_ratio: float


def scale_samples(
    network: Path, digits: NDArray, backend: str, count: int, folder: Path
) -> Scaling:
    """`count` digits against a tenth as many. They are repeated if there are too few."""

    def run(size: int) -> Usage:
        data = folder / "digits.npy"
        np.save(data, np.resize(digits, (size, *digits.shape[1:])))
        return _measure(size, ["run", network, data, "--backend", backend], data)

    return _scaling(f"run --backend {backend}, samples", run, count)


def scale_depth(layers: int, folder: Path) -> Scaling:
    """A chain of `layers` convolutions against a tenth as many."""
    model, data = folder / "chain.onnx", folder / "calibration.npy"
    shape = (_CALIBRATION_SAMPLES, _CHANNELS, _SIDE, _SIDE)
    np.save(data, np.random.default_rng(0).random(shape, np.float32))

    def run(size: int) -> Usage:
        onnx.save(_chain(size), model)
        command = ["compile", model, "--calibration", data, "-o", folder / "chain.dnn"]
        return _measure(size, command, model)

    return _scaling("compile, layers", run, layers)


def _scaling(task: str, run: Callable[[int], Usage], size: int) -> Scaling:
    small, large = run(size // FACTOR), run(size)
    return Scaling(task, small, large, round(large.cpu_seconds / small.cpu_seconds, 1))


def _measure(size: int, arguments: Sequence[object], data: Path) -> Usage:
    command = [sys.executable, "-m", "digital_neuron", *map(str, arguments)]
    meter = [sys.executable, str(Path(__file__).with_name("usage.py"))]
    ran = subprocess.run([*meter, *command], capture_output=True, text=True, check=False)
    if ran.returncode:
        raise CheckError(f"digital-neuron {arguments[0]} failed: {ran.stderr.strip()}")
    return Usage(size, **json.loads(ran.stdout), data_megabytes=round(data.stat().st_size / 1e6, 1))


def _chain(layers: int) -> onnx.ModelProto:
    """3 x 3 convolutions with ReLU, each near the identity so that the signal lasts."""
    rng = np.random.default_rng(0)
    nodes, constants = [], []
    for n in range(layers):
        weights = rng.normal(0, 0.01, (_CHANNELS, _CHANNELS, 3, 3)).astype(np.float32)
        weights[:, :, 1, 1] += np.eye(_CHANNELS, dtype=np.float32)
        constants.append(numpy_helper.from_array(weights, f"w{n}"))
        nodes.append(helper.make_node("Conv", [f"x{n}", f"w{n}"], [f"sum{n}"], pads=[1] * 4))
        nodes.append(helper.make_node("Relu", [f"sum{n}"], [f"x{n + 1}"]))
    first, last = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["n", _CHANNELS, _SIDE, _SIDE])
        for name in ("x0", f"x{layers}")
    )
    graph = helper.make_graph(nodes, "chain", [first], [last], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
