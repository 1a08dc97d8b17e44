"""The commands as Python functions. Notices go to the `digital_neuron` logger."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from digital_neuron import dnn_file, graph
from digital_neuron.atomic import write_atomically
from digital_neuron.compiled import CompiledNetwork
from digital_neuron.errors import UserError
from digital_neuron.export import export_files
from digital_neuron.outputs import check_output, saving_array
from digital_neuron.preprocessing import Preprocessing
from digital_neuron.report.page import render_page
from digital_neuron.report.table import Report, make_report
from digital_neuron.running import RunResult, run_samples
from digital_neuron.samples import Data, Layout, Samples, Target, open_samples, target_of
from digital_neuron.schedule import Hardware, Program
from digital_neuron.schedule import schedule as make_program
from dn_models import network as integer

FilePath = str | os.PathLike[str]
Schedule = Literal["fast", "paper"]
Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""

_READ_TOGETHER = 32

_log = logging.getLogger(__name__)


def compile_network(
    model: FilePath,
    calibration: Data,
    output: FilePath | None = None,
    *,
    weights: int = 8,
    scale: float = 1.0,
    mean: float | Sequence[float] = 0.0,
    std: float | Sequence[float] = 1.0,
    limit: int | None = None,
    layout: Layout | None = None,
    label_column: str | None = None,
    progress: Progress | None = None,
) -> CompiledNetwork:
    """Import an ONNX model, check it against onnxruntime, quantise it, and save it to `output`.

    The network's input is (x * scale - mean) / std. The result stands in for the .dnn file in
    the other functions.
    """
    # onnx and onnxruntime are slow to load, and only this step needs them.
    from digital_neuron.importer import check_against_onnxruntime, external_files, import_onnx
    from digital_neuron.quantise import quantise, sample_limit

    _check_choice("weights", weights, (8, 5))
    tell = progress or _quietly
    imported = import_onnx(Path(model))
    target = _target(imported)
    preprocessing = _preprocessing(target, scale, mean, std)
    samples = open_samples(
        calibration, target, limit=limit, layout=layout, label_column=label_column
    )
    if output is not None:
        check_output(
            Path(output), [model, *external_files(Path(model)), calibration, *samples.files()]
        )
    x = _calibration_input(samples, sample_limit(imported), preprocessing, tell)
    tell("Checking against onnxruntime", 0, 1)
    check_against_onnxruntime(Path(model), imported, x)
    with _blaming(model):
        compiled = quantise(
            imported, x, weights, preprocessing, lambda done, total: tell("Quantising", done, total)
        )
        make_program(compiled.network)  # What cannot run is refused now, not at the first run.
    for warning in compiled.warnings():
        _log.warning(warning)
    if output is not None:
        dnn_file.save(compiled, Path(output))
    return compiled


def run_network(
    network: FilePath | CompiledNetwork,
    samples: Data,
    labels: Data | None = None,
    *,
    backend: Literal["rtl", "model"] = "rtl",
    limit: int | None = None,
    output: FilePath | None = None,
    schedule: Schedule = "fast",
    parameters: Mapping[str, int] | None = None,
    layout: Layout | None = None,
    label_column: str | None = None,
    keep_outputs: bool = True,
    progress: Progress | None = None,
) -> RunResult:
    """Run samples on the RTL, checking each against the model, or on the model alone.

    A difference between the two raises nothing: it is counted in the result's `mismatches`.
    """
    _check_choice("backend", backend, ("rtl", "model"))
    tell = progress or _quietly
    compiled = _load(network)
    target = _target(compiled)
    own_column = label_column if labels is None else None
    opened = open_samples(samples, target, limit=limit, layout=layout, label_column=own_column)
    if list(opened.names) != sorted(opened.names):
        _log.warning(f"{opened.source}: taking the images in numeric order, 2.png before 10.png")
    truth = opened.labels(labels, target.classes, label_column)
    if output is not None:
        check_output(Path(output), [network, samples, labels, *opened.files()])
    program = _program(network, compiled, schedule, parameters)
    shape = (opened.count, *compiled.output.shape)
    with nullcontext() if output is None else saving_array(Path(output), shape) as save:
        return run_samples(
            compiled,
            program,
            opened,
            truth,
            on_rtl=backend == "rtl",
            keep_outputs=keep_outputs,
            save=save,
            progress=lambda done: tell("Running", done, opened.count),
        )


def report_network(
    network: FilePath | CompiledNetwork,
    *,
    html: FilePath | None = None,
    schedule: Schedule = "fast",
    parameters: Mapping[str, int] | None = None,
) -> Report:
    """The cost and error of each layer, predicted without simulating. `str()` gives the table."""
    compiled = _load(network)
    if html is not None:
        check_output(Path(html), [network])
    program = _program(network, compiled, schedule, parameters)
    report = make_report(_file(network).name, compiled, program, schedule)
    if html is not None:
        write_atomically(Path(html), render_page(report))
    return report


def export_network(
    network: FilePath | CompiledNetwork,
    folder: FilePath | None = None,
    *,
    driver: bool = False,
    schedule: Schedule = "fast",
    parameters: Mapping[str, int] | None = None,
) -> list[Path]:
    """Write the memory image, its C header and, if asked, the C driver. Returns their paths.

    They go beside the .dnn file unless `folder` is given.
    """
    compiled = _load(network)
    program = _program(network, compiled, schedule, parameters)
    source = _file(network)
    place = source.parent if folder is None else Path(folder)
    files = export_files(source.stem, compiled, program, driver)
    for name in files:
        check_output(place / name, [network])
    for name, content in files.items():
        write_atomically(place / name, content)
    return [place / name for name in files]


def _quietly(stage: str, done: int, total: int) -> None:
    pass


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise UserError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


@contextmanager
def _blaming(path: FilePath) -> Iterator[None]:
    """Name the file in a complaint from a step that only sees what was read from it."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def _load(network: FilePath | CompiledNetwork) -> CompiledNetwork:
    return network if isinstance(network, CompiledNetwork) else dnn_file.load(Path(network))


def _file(network: FilePath | CompiledNetwork) -> Path:
    return Path("network" if isinstance(network, CompiledNetwork) else network)


def _program(
    network: FilePath | CompiledNetwork,
    compiled: CompiledNetwork,
    schedule: Schedule,
    parameters: Mapping[str, int] | None,
) -> Program:
    _check_choice("schedule", schedule, ("fast", "paper"))
    hardware = _hardware(compiled.network.weight_bits, parameters or {})
    with _blaming(_file(network)):
        return make_program(compiled.network, hardware, schedule)


def _hardware(weight_bits: int, parameters: Mapping[str, int]) -> Hardware:
    default = Hardware(weight_bits)
    for name in parameters:
        _check_choice("a parameter", name, tuple(default.parameters))
    if parameters.get("WEIGHT_BITS", weight_bits) != weight_bits:
        raise UserError(f"the network has {weight_bits}-bit weights; compile it with --weights")
    try:
        return replace(default, **{name.lower(): value for name, value in parameters.items()})
    except ValueError as error:
        raise UserError(f"the hardware cannot be built so: {error}") from error


def _target(model: graph.Graph | CompiledNetwork) -> Target:
    first: graph.Node | integer.Layer
    if isinstance(model, graph.Graph):
        first, shapes = model.nodes[0], model.shapes
    else:
        first, shapes = model.network.layers[0], model.network.shapes
    is_dense = isinstance(first, graph.Conv | integer.Conv) and first.window.kernel == shapes[0][:2]
    return target_of(model.input, shapes[0], model.output, is_dense)


def _preprocessing(
    target: Target, scale: float, mean: float | Sequence[float], std: float | Sequence[float]
) -> Preprocessing:
    means, stds = (tuple(np.ravel(values).astype(float).tolist()) for values in (mean, std))
    if not np.isfinite([scale, *means, *stds]).all() or 0 in (scale, *stds):
        raise UserError("scale, mean and std must be finite, and scale and std cannot be 0")
    axis = 0 if target.layout == "channels-first" else max(len(target.shape) - 1, 0)
    channels = target.shape[axis] if target.shape else 1
    for name, values in (("mean", means), ("std", stds)):
        if len(values) not in (1, channels):
            raise UserError(
                f"{name} has {len(values)} values, but the network's input, of shape "
                f"{target.shape}, has {channels} channel{'s' * (channels != 1)}"
            )
    return Preprocessing(float(scale), means, stds, axis)


def _calibration_input(
    samples: Samples, most: int, preprocessing: Preprocessing, tell: Progress
) -> graph.Reals:
    """A seeded choice from the whole source, which may well be sorted by class."""
    rng = np.random.default_rng(0)
    chosen = np.sort(rng.choice(samples.count, min(most, samples.count), replace=False))
    parts = []
    for start in range(0, len(chosen), _READ_TOGETHER):
        indices = chosen[start : start + _READ_TOGETHER].tolist()
        with np.errstate(over="ignore"):
            parts.append(preprocessing.apply(samples.read(indices)))
        tell("Reading", start + len(indices), len(chosen))
    x = np.concatenate(parts)
    if not np.isfinite(x).all():
        raise UserError(f"{samples.source}: overflows with this scale, mean and std")
    if len(x) > 1 and (x == x[0]).all():
        _log.warning(f"{samples.source}: the samples are all alike, so other inputs may saturate")
    return x
