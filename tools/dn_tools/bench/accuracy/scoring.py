"""Score a case on onnxruntime, on the integer model and on the RTL."""

from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from digital_neuron.compiled import CompiledNetwork
from digital_neuron.schedule import schedule
from digital_neuron.sim import run_rtl
from dn_models import inference
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes

FORMATS = (8, 5)
_BATCH = 20
_ONNX_TYPES = {"tensor(float)": np.float32, "tensor(int8)": np.int8, "tensor(uint8)": np.uint8}


def float_classes(case: Case) -> NDArray:
    """What onnxruntime makes of each test sample."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(case.model, options)
    (port,) = session.get_inputs()
    batch = port.shape[0] if isinstance(port.shape[0], int) else _BATCH
    classes = []
    for start in range(0, len(case.x), batch):
        real = case.preprocessing.apply(case.x[start : start + batch].reshape(-1, *port.shape[1:]))
        output = session.run(None, {port.name: real.astype(_ONNX_TYPES[port.type])})[0]
        classes.append(np.reshape(output, (len(real), -1)).argmax(axis=1))
    return np.concatenate(classes)


def classes_of(compiled: CompiledNetwork, raw: NDArray) -> NDArray:
    """The class that each of the integer network's outputs names."""
    return compiled.dequantise_output(raw).reshape(len(raw), -1).argmax(axis=1)


def percent(classes: NDArray, truth: NDArray | None) -> float | None:
    """How many of `classes` are right."""
    return None if truth is None else round(100 * float(np.mean(classes == truth)), 2)


def score(case: Case, rtl_samples: int) -> list[dict[str, Any]]:
    """A row a format: the whole test set on the model, and its first `rtl_samples` on the RTL."""
    reference, rows = float_classes(case), []
    for bits in FORMATS:
        compiled, seconds = compile_case(case, bits)
        x = input_bytes(compiled, case.x)
        raw = inference.run(compiled.network, x)
        classes, layers = classes_of(compiled, raw), compiled.network.layers
        rows.append(
            {
                "network": case.name,
                "weight_bits": bits,
                "samples": len(x),
                "float": percent(reference, case.labels),
                "top1": percent(classes, case.labels),
                "agreement": percent(classes, reference),
                "compile_seconds": seconds,
                "two_pass_layers": [layers[i].name for i in compiled.quality.two_pass_layers],
                **_on_rtl(compiled, x[:rtl_samples], raw[:rtl_samples]),
            }
        )
    return rows


def _on_rtl(compiled: CompiledNetwork, x: NDArray[np.uint8], expected: NDArray) -> dict[str, Any]:
    """A mismatch is a sample with any output that differs from the model's."""
    if len(x) == 0:
        return {"rtl_samples": 0, "mismatches": None, "clocks": None}
    run = run_rtl(schedule(compiled.network), x)
    wrong = (run.outputs != expected).reshape(len(x), -1).any(axis=1)
    return {"rtl_samples": len(x), "mismatches": int(wrong.sum()), "clocks": run.counters["clocks"]}
