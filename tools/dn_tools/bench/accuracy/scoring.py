"""Score a case on onnxruntime, on the integer model and on the RTL."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.pipeline import read_model
from digital_neuron.schedule import schedule
from digital_neuron.sim import run_rtl
from dn_models import inference
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes

FORMATS = (8, 5)
_BATCH = 100


def float_classes(case: Case) -> NDArray:
    """What onnxruntime makes of each test sample."""
    model, classes = read_model(case.model), []
    for start in range(0, len(case.x), _BATCH):
        stored = case.x[start : start + _BATCH].reshape(-1, *model.graph.input.shape)
        (output,) = model.reference(case.preprocessing.apply(stored)).values()
        classes.append(output.reshape(len(stored), -1).argmax(axis=1))
    return np.concatenate(classes)


def classes_of(compiled: CompiledNetwork, raw: NDArray) -> NDArray:
    """The class that each of the integer network's outputs names."""
    return (
        next(iter(compiled.dequantise_outputs([raw]).values())).reshape(len(raw), -1).argmax(axis=1)
    )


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
                "worst_channel": round(100 * compiled.quality.error, 2),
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
