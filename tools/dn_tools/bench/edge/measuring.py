"""Take one edge model through the commands as a user would, and measure what comes of it."""

import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron import run_network
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir.onnx.session import CannotRun, session
from digital_neuron.pipeline import Model, read_model
from digital_neuron.quality.figures import Outputs
from digital_neuron.quality.judge import Judge
from digital_neuron.report.table import utilisation
from digital_neuron.schedule import predict, schedule
from digital_neuron.sim import run_rtl
from dn_models import inference
from dn_models.geometry import BEAT
from dn_tools.bench.edge import vela
from dn_tools.bench.edge.cases import Case, Samples, samples_for
from dn_tools.bench.reporting import SDRAM, Row, processor_seconds

_RTL_SAMPLES = 2
"""The second run finds the weights that fit still on the chip."""
_NUDGED_SHARE = 0.01
_BEATS = ("program_beats", "weight_beats", "feature_beats", "write_beats")


def output_errors(ours: Mapping[str, NDArray], theirs: Mapping[str, NDArray]) -> dict[str, float]:
    """Each output's RMS difference, over its standard deviation across all its values."""
    errors = {}
    for name, expected in theirs.items():
        difference = ours[name].reshape(expected.shape) - expected.astype(np.float64)
        spread = expected.std(dtype=np.float64) or np.abs(expected).max() or 1.0
        errors[name] = float(np.sqrt(np.mean(difference**2)) / spread)
    return errors


def _outputs(compiled: CompiledNetwork, x: NDArray) -> dict[str, NDArray]:
    return run_network(compiled, x, backend="model").named_outputs or {}


def _second_opinion(model: Model, x: NDArray) -> dict[str, NDArray]:
    """What onnxruntime makes of a TFLite file's own arithmetic, rounding and all."""
    run, signature = session(model.front_end.model), model.signature
    names = [output.name for output in model.front_end.model.graph.output]
    results = (run(batch) for batch in signature.batches_of(x))
    return signature.by_sample([dict(zip(names, y, strict=True)) for y in results], len(x))


def _reference(model: Model, x: NDArray) -> tuple[str, dict[str, NDArray]]:
    """For a file that LiteRT refuses, its conversion stands in."""
    try:
        model.front_end.run(model.signature.batches_of(x[:1]))
    except CannotRun:
        return "onnxruntime, converted", _second_opinion(model, x)
    return model.interpreter, model.reference(x)


def _nudged(x: NDArray) -> NDArray:
    """Integer samples with one value in a hundred moved by one level."""
    rng = np.random.default_rng(0)
    return x + rng.choice([-1, 1], x.shape) * (rng.random(x.shape) < _NUDGED_SHARE)


def _top1(outputs: Mapping[str, NDArray], labels: NDArray) -> float:
    scores = next(iter(outputs.values())).reshape(len(labels), -1)
    return float(np.mean(scores.argmax(axis=1) == labels))


def _said_and_found(model: Model, compiled: CompiledNetwork, ours: Outputs, theirs: Outputs) -> Row:
    """What `compile` printed, beside its own measures on fresh samples."""
    theirs = {name: y.reshape(ours[name].shape) for name, y in theirs.items()}
    figures = Judge(compiled.host, theirs, model.as_reference.steps).figures(ours, theirs)
    return {
        "line": compiled.quality.summary[0],
        "error": compiled.quality.error,
        "fresh_error": max(figure.error for figure in figures),
        "fresh": [asdict(figure) for figure in figures],
        "warnings": compiled.quality.warnings,
    }


def _accuracy(case: Case, model: Model, compiled: CompiledNetwork, samples: Samples) -> Row:
    x = case.preprocessed(samples.fresh)
    interpreter, expected = _reference(model, x)
    row: Row = {"interpreter": interpreter, "fresh_samples": len(x)}
    ours = _outputs(compiled, samples.fresh)
    row["errors"] = output_errors(ours, expected)
    row["said"] = _said_and_found(model, compiled, ours, expected)
    if model.synthetic_samples(1) is None:
        return row
    uncalibrated = case.compile(None)
    row["errors_uncalibrated"] = output_errors(_outputs(uncalibrated, samples.fresh), expected)
    if interpreter == "LiteRT":
        row["errors_of_onnxruntime"] = output_errors(_second_opinion(model, x), expected)
        row["errors_of_nudging"] = output_errors(model.reference(_nudged(x)), expected)
    if samples.scored:
        x, labels = samples.scored
        row["top1"] = {
            "interpreter": _top1(_reference(model, case.preprocessed(x))[1], labels),
            "calibrated": _top1(_outputs(compiled, x), labels),
            "uncalibrated": _top1(_outputs(uncalibrated, x), labels),
        }
    return row


def _on_rtl(case: Case, compiled: CompiledNetwork, samples: Samples) -> Row:
    network, x = compiled.network, case.preprocessed(samples.fresh[:_RTL_SAMPLES])
    codes = compiled.quantise_input(x)
    run = run_rtl(program := schedule(network), codes)
    pairs = zip(run.all_outputs, inference.run_outputs(network, codes), strict=True)
    return {
        "mismatches": sum(int(np.count_nonzero(rtl != model)) for rtl, model in pairs),
        "clocks": run.counters["clocks"],
        "utilisation": utilisation(program.network.macs, run.counters["clocks"]),
        "bytes": BEAT * sum(run.counters[name] for name in _BEATS),
        "cold_clocks": run.cold_counters["clocks"],
        "cold_bytes": BEAT * sum(run.cold_counters[name] for name in _BEATS),
        "predicted_clocks_on_sdram": predict(schedule(network, memory=SDRAM)).clocks,
    }


def _peer(case: Case) -> Row:
    try:
        modes = (vela.ALL_IN_SRAM, vela.LIKE_OURS)
        return {"vela": {mode: vela.estimate(case.model, mode) for mode in modes}}
    except vela.NoEstimate as reason:
        return {"no_vela": str(reason)}


def measure(case: Case, parts: list[str], fresh: int, folder: Path) -> Row:
    """The .dnn file goes in `folder`. Without the part "compile", one that is there serves."""
    model = read_model(case.model, case.input_shape)
    samples, path = samples_for(case, model.graph.input.shape, fresh), folder / f"{case.name}.dnn"
    row: Row = {"model": case.name, "title": case.title}
    if "compile" in parts or not path.exists():
        wall, processor = time.perf_counter(), processor_seconds()
        case.compile(samples.calibration, output=path)
        row["compile_seconds"] = time.perf_counter() - wall
        row["compile_processor_seconds"] = round(processor_seconds() - processor)
    compiled = dnn_file.load(path)
    if "accuracy" in parts:
        row |= _accuracy(case, model, compiled, samples)
    if "rtl" in parts:
        row |= _on_rtl(case, compiled, samples)
    if "vela" in parts and case.model.suffix == ".tflite":
        row |= _peer(case)
    return row
