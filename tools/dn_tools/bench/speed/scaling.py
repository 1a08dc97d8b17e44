"""What ten times the work costs in time and memory, on the commands as a user runs them."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.artifact import dnn_file
from digital_neuron.messages.errors import CheckError
from digital_neuron.schedule import Hardware
from digital_neuron.sim.children import scratch_folder
from digital_neuron.sim.machine import build_system
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case
from dn_tools.bench.reporting import Row

FACTOR = 10
_CHANNELS, _SIDE, _CALIBRATION_SAMPLES = 16, 16, 100
_MODEL_SAMPLES = 100_000

Usage = tuple[float, float, float]
"""Seconds of CPU time, and the megabytes of the largest process and of its data."""


def measure_scaling(case: Case, rtl_samples: int, layers: int) -> Iterator[Row]:
    """The case's samples are repeated if there are too few."""

    def run(backend: str, size: int) -> Usage:
        np.save(data, np.resize(case.x, (size, *case.x.shape[1:])))
        return _usage(["run", network, data, "--backend", backend], data)

    def compile_chain(size: int) -> Usage:
        shape = (_CALIBRATION_SAMPLES, _CHANNELS, _SIDE, _SIDE)
        np.save(data, np.random.default_rng(0).random(shape, np.float32))
        onnx.save(_chain(size), model)
        return _usage(["compile", model, "--calibration", data, "-o", network], model)

    build_system(Hardware().parameters)
    with scratch_folder() as folder:
        network, data, model = (folder / name for name in ("a.dnn", "a.npy", "a.onnx"))
        dnn_file.save(compile_case(case, 8)[0], network)
        for backend, samples in (("rtl", rtl_samples), ("model", _MODEL_SAMPLES)):
            yield _row(f"`run --backend {backend}`", partial(run, backend), samples)
        yield _row("`compile`", compile_chain, layers)


def _row(command: str, run: Callable[[int], Usage], size: int) -> Row:
    (few_seconds, few_peak, few_data), (seconds, peak, data) = run(size // FACTOR), run(size)
    return {
        "Command": command,
        "Samples or layers": size,
        "CPU, s": round(seconds, 1),
        "Ratio": round(seconds / few_seconds, 1),
        "Peak, MB": round(peak),
        "More memory, MB": round(peak - few_peak),
        "More data, MB": round(data - few_data),
    }


def _usage(arguments: Sequence[object], data: Path) -> Usage:
    command = [sys.executable, "-m", "digital_neuron", *map(str, arguments)]
    meter = [sys.executable, str(Path(__file__).with_name("usage.py"))]
    ran = subprocess.run([*meter, *command], capture_output=True, text=True, check=False)
    if ran.returncode:
        raise CheckError(f"digital-neuron {arguments[0]} failed: {ran.stderr.strip()}")
    seconds, peak = map(float, ran.stdout.split())
    return seconds, peak, data.stat().st_size / 1e6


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
