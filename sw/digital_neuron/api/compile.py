"""`compile`: from a model's file and some samples to a .dnn file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from digital_neuron.api import options
from digital_neuron.api.options import ClassNames, FilePath, Progress
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.predictions import Predictor
from digital_neuron.artifact.preprocessing import Preprocessing, Resize
from digital_neuron.artifact.records import CalibrationRecord
from digital_neuron.files.overwriting import check_output, unless_of_kind
from digital_neuron.ir.tensor import Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable
from digital_neuron.quality import input_units
from digital_neuron.samples import AxisOrder, Classes, Data, Samples, SampleSpec, open_samples
from digital_neuron.samples.input_layout import input_layout
from digital_neuron.schedule import schedule

if TYPE_CHECKING:
    from digital_neuron.pipeline import Model

_READ_TOGETHER = 32
_SYNTHETIC_SAMPLES = 64
_BEYOND_RANGE = 0.1
"""The share of values outside a quantised input's range at which their units are in doubt."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Calibration:
    """`x` is what the network takes: samples after preprocessing."""

    x: Reals
    record: CalibrationRecord
    labels: np.ndarray | None = None


def compile_network(
    model: FilePath,
    calibration: Data | None = None,
    output: FilePath | None = None,
    *,
    weights: int = 8,
    input_shape: Sequence[int] | None = None,
    cut_at: str | Sequence[str] = (),
    scale: float = 1.0,
    mean: float | Sequence[float] = 0.0,
    std: float | Sequence[float] = 1.0,
    resize: Resize | None = None,
    bgr: bool = False,
    classes: ClassNames | None = None,
    labels: Data | None = None,
    limit: int | None = None,
    layout: AxisOrder | None = None,
    label_column: str | None = None,
    print_after: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> CompiledNetwork:
    """Import an ONNX or TFLite model, check the import, quantise it, and save it to `output`.

    The network's input is (x * scale - mean) / std. A quantised file needs no `calibration`. The
    result stands in for the .dnn file in the other functions. `print_after` names a pass whose
    result is printed.
    """
    # The interpreters are slow to load, and only this step needs them.
    from digital_neuron.passes.calibration import sample_limit
    from digital_neuron.pipeline import PASSES, quantise, read_model

    options.check_choice("weights", weights, (8, 5))
    options.check_resize(resize)
    tell = progress or options.quietly
    show = None
    if print_after is not None:
        options.check_choice("the pass", print_after, PASSES)
        show = partial(_print_if, print_after)
    cuts = [cut_at] if isinstance(cut_at, str) else cut_at
    source = read_model(Path(model), input_shape, cuts, show)
    graph = source.graph
    predictor = Predictor.of(graph.host)
    names = () if classes is None else options.class_names(classes, predictor)
    shape, order = input_layout(graph.input, graph.accelerator.operations[0])
    flat = graph.input.shape if shape != graph.input.shape else None
    spec = SampleSpec(shape, order, Classes(predictor.count, names), resize, bgr, flat=flat)
    preprocessing = _preprocessing(spec, scale, mean, std)
    inputs = [*source.files, calibration, labels, classes]
    samples = None
    if calibration is not None:
        column = label_column if labels is None else None
        samples = open_samples(
            calibration, spec, limit=limit, layout=layout, label_column=column, split="train"
        )
        inputs += samples.files()
    if output is not None:
        check_output(Path(output), inputs, unless_of_kind(".dnn", dnn_file.MAGIC), force)
    if samples is None:
        data = _made_up(model, source, min(sample_limit(graph), _SYNTHETIC_SAMPLES), preprocessing)
    else:
        truth = samples.labels(labels, spec.classes, label_column, are_needed=False)
        data = _read(source, samples, truth, sample_limit(graph), preprocessing, tell)
    for doubt in data.record.doubts:
        _log.warning(doubt)
    tell(f"Checking against {source.interpreter}", 0, 1)
    source.check(data.x)
    with options.blaming(model):
        compiled = quantise(
            *(graph, data.x, weights, preprocessing),
            lambda done, total: tell("Quantising", done, total),
            reference=source.as_reference,
            synthetic=samples is None,
            labels=data.labels,
            rounded=source.rounded_graph,
            show=show,
        )
        schedule(compiled.network)  # What cannot run is refused now, not at the first run.
    if names:  # Only now is it known whether a single value is a probability.
        options.class_names(names, compiled.predictor)
    compiled = replace(compiled, classes=names, calibration=data.record)
    for warning in compiled.quality.warnings:
        _log.warning(warning)
    if output is not None:
        dnn_file.save(compiled, Path(output))
    return compiled


def _print_if(wanted: str, name: str, result: object) -> None:
    if name == wanted:
        print(f"After {name}:", *map(printable, str(result).split("\n")), "", sep="\n", flush=True)


def _preprocessing(
    spec: SampleSpec, scale: float, mean: float | Sequence[float], std: float | Sequence[float]
) -> Preprocessing:
    means, stds = (tuple(np.ravel(values).astype(float).tolist()) for values in (mean, std))
    if not np.isfinite([scale, *means, *stds]).all() or 0 in (scale, *stds):
        raise UserError("scale, mean and std must be finite, and scale and std cannot be 0")
    axis = 0 if spec.layout == "channels-first" else max(len(spec.shape) - 1, 0)
    channels = spec.shape[axis] if spec.shape else 1
    for name, values in (("mean", means), ("std", stds)):
        if len(values) not in (1, channels, spec.size if spec.flat else 1):
            raise UserError(
                f"{name} has {len(values)} values, but the network's input, of shape "
                f"{spec.shape}, has {channels} channel{'s' * (channels != 1)}"
            )
    if spec.flat:  # Each element takes its channel's values.
        channel = np.indices(spec.shape)[axis].ravel()
        means, stds = (
            tuple(values[c] for c in channel) if len(values) == channels > 1 else values
            for values in (means, stds)
        )
        axis = int(np.argmax(spec.flat))
    return Preprocessing(float(scale), means, stds, axis, spec.resize, bool(spec.bgr))


def _made_up(
    path: FilePath, source: "Model", count: int, preprocessing: Preprocessing
) -> _Calibration:
    x = source.synthetic_samples(count)
    if x is None:
        raise UserError(
            f"{path}: is not quantised, so its ranges are unknown; pass --calibration with 100 or "
            "more typical samples"
        )
    low, high = source.input_range or (float(x.min()), float(x.max()))
    if preprocessing.is_identity:
        _log.info(
            f"The model's input holds {low:.4g} to {high:.4g}. Samples in other units need "
            "--scale, --mean or --std." + " Pixels need --mean 128." * (low == -128)
        )
    return _Calibration(
        x, input_units.record_range(low, high, preprocessing, source.signature.integer_bits)
    )


def _read(
    source: "Model",
    samples: Samples,
    labels: np.ndarray | None,
    most: int,
    preprocessing: Preprocessing,
    tell: Progress,
) -> _Calibration:
    """A seeded choice from the whole source, which may well be sorted by class."""
    rng = np.random.default_rng(0)
    chosen = np.sort(rng.choice(samples.count, min(most, samples.count), replace=False))
    parts, spread_parts, ends = [], [], []
    for start in range(0, len(chosen), _READ_TOGETHER):
        given = samples.read(chosen[start : start + _READ_TOGETHER].tolist())
        with np.errstate(over="ignore"):
            parts.append(preprocessing.apply(given))
        spread_parts.append(input_units.spreads_of(given))
        ends += [float(given.min()), float(given.max())]
        tell("Reading", start + len(given), len(chosen))
    x, spreads = np.concatenate(parts), np.concatenate(spread_parts)
    if not np.isfinite(x).all():
        raise UserError(f"{samples.source}: overflows with this scale, mean and std")
    if preprocessing.bgr and not samples.names:
        _log.warning(f"{samples.source}: --bgr is for image files; an array must be BGR already")
    is_alike = len(x) > 1 and (x == x[0]).all()
    doubts = (
        "the samples are all alike, so other inputs may saturate" if is_alike else None,
        _beyond_range(x, source.input_range)
        or input_units.misfit(min(ends), max(ends), x, preprocessing),
        input_units.change_of_units(spreads, chosen),
    )
    record = replace(
        input_units.record_samples(x, spreads, source.graph.input),
        doubts=tuple(f"In the calibration data, {doubt}." for doubt in doubts if doubt),
        columns=samples.columns,
    )
    return _Calibration(x, record, None if labels is None else labels[chosen])


def _beyond_range(x: Reals, held: tuple[float, float] | None) -> str | None:
    """Whether the samples are not what a quantised file's input holds."""
    if held is None:
        return None
    low, high = held
    margin = (high - low) / 255
    is_beyond = np.mean((x < low - margin) | (x > high + margin)) > _BEYOND_RANGE
    if not is_beyond and np.ptp(x) > 8 * margin:
        return None
    return (
        f"the samples span {x.min():.4g} to {x.max():.4g} after preprocessing, but the model's "
        f"input is quantised from {low:.4g} to {high:.4g}; check --scale, --mean and --std "
        "(pixels for an int8 input need --mean 128)"
    )
