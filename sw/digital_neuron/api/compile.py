"""`compile`: from a model's file and some samples to a .dnn file."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from digital_neuron.api import calibrating, options
from digital_neuron.api.calibrating import ByInput
from digital_neuron.api.options import ClassNames, FilePath, Progress
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork, InputRecord
from digital_neuron.artifact.predictions import Predictor
from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.files.overwriting import check_output, unless_of_kind
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable
from digital_neuron.samples import AxisOrder, Classes, Data, NamedData, open_inputs
from digital_neuron.samples.input_layout import spec_for
from digital_neuron.schedule import schedule

_log = logging.getLogger(__name__)


def compile_network(
    model: FilePath,
    calibration: NamedData | None = None,
    output: FilePath | None = None,
    *,
    weights: int = 8,
    least_weights: int = 5,
    input_shape: ByInput[Sequence[int]] | None = None,
    state: Mapping[str, str] | Sequence[str] = (),
    constant: Mapping[str, ArrayLike] | None = None,
    keep_state: bool = False,
    cut_at: str | Sequence[str] = (),
    scale: ByInput[float] = 1.0,
    mean: ByInput[float | Sequence[float]] = 0.0,
    std: ByInput[float | Sequence[float]] = 1.0,
    resize: Resize | None = None,
    bgr: bool = False,
    classes: ClassNames | None = None,
    labels: Data | None = None,
    limit: int | None = None,
    reset_every: int | None = None,
    layout: AxisOrder | None = None,
    label_column: str | None = None,
    print_after: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> CompiledNetwork:
    """Import an ONNX or TFLite model, check the import, quantise it, and save it to `output`.

    The network's input is (x * scale - mean) / std. A quantised file needs no `calibration`. The
    result stands in for the .dnn file in the other functions. `print_after` names a pass whose
    result is printed. `state` maps each output that is fed back to its input. The samples, the
    shape and the preprocessing may each be a mapping by the input's name. No layer's weights get
    fewer bits than `least_weights`.
    """
    # The interpreters are slow to load, and only this step needs them.
    from digital_neuron.passes.calibration import sample_limit
    from digital_neuron.pipeline import PASSES, quantise, read_model

    options.check_choice("weights", weights, (8, 5))
    options.check_choice("least_weights", least_weights, (8, 6, 5))
    if least_weights > weights:
        raise UserError(f"--least-weights {least_weights} forbids the {weights} bits of --weights")
    options.check_resize(resize)
    tell = progress or options.quietly
    show = None
    if print_after is not None:
        options.check_choice("the pass", print_after, PASSES)
        show = partial(_print_if, print_after)
    cuts = [cut_at] if isinstance(cut_at, str) else cut_at
    pairs = [state] if isinstance(state, str) else state
    source = read_model(Path(model), _shapes(input_shape), cuts, show, pairs, constant, keep_state)
    graph = source.graph
    predictor = Predictor.of(graph.host)
    names = () if classes is None else options.class_names(classes, predictor)
    known, readers = Classes(predictor.count, names), graph.accelerator.readers
    specs = [
        replace(
            spec_for(port, next(iter(readers[x]), None), known),
            resize=resize,
            bgr=bgr,
            aliases=tuple(k for k, name in source.front_end.aliases.items() if name == port.name),
        )
        for port, x in zip(graph.host.inputs, graph.accelerator.given, strict=True)
    ]
    preprocessing = calibrating.preprocessing_of(specs, scale, mean, std)
    inputs = [*source.files, calibration, labels, classes]
    samples = None
    if calibration is not None:
        samples = open_inputs(
            *(calibration, specs),
            has_state=bool(graph.accelerator.state),
            reset_every=reset_every,
            limit=limit,
            layout=layout,
            label_column=label_column if labels is None else None,
            split="train",
        )
        inputs += samples.files()
    if output is not None:
        check_output(Path(output), inputs, unless_of_kind(".dnn", dnn_file.MAGIC), force)
    if samples is None:
        data = calibrating.made_up(source, sample_limit(graph), preprocessing)
    else:
        truth = samples.first.labels(labels, known, label_column, are_needed=False)
        data = calibrating.read(source, samples, truth, sample_limit(graph), preprocessing, tell)
    for record in data.records:
        for doubt in record.doubts:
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
            least_weights=least_weights,
            show=show,
        )
        schedule(compiled.network)  # What cannot run is refused now, not at the first run.
    if names:  # Only now is it known whether a single value is a probability.
        options.class_names(names, compiled.predictor)
    records = [
        replace(r, aliases=spec.aliases) for r, spec in zip(data.records, specs, strict=True)
    ]
    further = tuple(map(InputRecord, preprocessing, records))[1:]
    compiled = replace(compiled, classes=names, calibration=records[0], further_inputs=further)
    for warning in compiled.quality.warnings:
        _log.warning(warning)
    if output is not None:
        dnn_file.save(compiled, Path(output))
    return compiled


def _shapes(
    given: ByInput[Sequence[int]] | None,
) -> Sequence[int] | Mapping[str, Sequence[int]] | None:
    if not isinstance(given, Mapping):
        return given
    named = {name: shape for name, shape in given.items() if name is not None}
    if named and None in given:
        raise UserError("if one --input-shape names its input, each must")
    return named or given.get(None)


def _print_if(wanted: str, name: str, result: object) -> None:
    if name == wanted:
        print(f"After {name}:", *map(printable, str(result).split("\n")), "", sep="\n", flush=True)
