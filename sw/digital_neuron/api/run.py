"""`run`: samples through a compiled network, on the RTL or on its model."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Literal

from digital_neuron.api import options
from digital_neuron.api.options import ClassNames, FilePath, Progress
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.files.overwriting import check_output
from digital_neuron.runtime import saving
from digital_neuron.runtime.running import RunResult, run_samples
from digital_neuron.samples import (
    AxisOrder,
    Classes,
    Data,
    NamedData,
    SampleSpec,
    open_inputs,
    shows_order,
)
from digital_neuron.samples.input_layout import spec_for
from digital_neuron.schedule import Mode

_log = logging.getLogger(__name__)


def run_network(
    network: FilePath | CompiledNetwork,
    samples: NamedData,
    labels: Data | None = None,
    *,
    backend: Literal["rtl", "model"] = "rtl",
    limit: int | None = None,
    reset_every: int | None = None,
    output: FilePath | None = None,
    schedule: Mode = "fast",
    parameters: Mapping[str, int] | None = None,
    latency: int = options.LATENCY,
    bandwidth: float = options.BANDWIDTH,
    state_in_memory: bool = False,
    layout: AxisOrder | None = None,
    label_column: str | None = None,
    classes: ClassNames | None = None,
    resize: Resize | None = None,
    force: bool = False,
    keep_outputs: bool = True,
    progress: Progress | None = None,
) -> RunResult:
    """Run samples on the RTL, checking each against the model, or on the model alone.

    A difference between the two raises nothing: it is counted in the result's `mismatches`.
    `classes` and `resize` take the place of those that the network was compiled with. The
    samples of a network with state are the steps of a stream.
    """
    options.check_choice("backend", backend, ("rtl", "model"))
    options.check_resize(resize)
    tell = progress or options.quietly
    compiled, file = options.load(network)
    system = options.System.checked(
        compiled, schedule, parameters, latency, bandwidth, state_in_memory
    )
    specs = sample_specs(compiled, classes, resize)
    opened = open_inputs(
        *(samples, specs),
        has_state=bool(compiled.network.state),
        reset_every=reset_every,
        limit=limit,
        layout=layout,
        label_column=label_column if labels is None else None,
    )
    for spec, each in zip(specs, opened.inputs, strict=True):
        if not (spec.columns or shows_order(each.columns)):
            _log.warning(
                f"{each.source}: the inputs are taken from left to right, starting with "
                f"{each.columns[0]!r}; calibrate on a table to have them go by their headings"
            )
    truth = opened.first.labels(labels, specs[0].classes, label_column)
    if output is not None:
        path = Path(output)
        inputs = [network, samples, labels, classes, *opened.files()]
        check_output(path, inputs, saving.objection_to_saving(path), force)
        first, *others = compiled.host.output_shapes
        if others and not saving.holds_every_output(path):
            _log.warning(f"{path}: holds only the output {first!r}; an .npz file holds them all")
    program = system.program(compiled, file)
    if backend == "rtl" and bandwidth < options.BANDWIDTH:
        _log.warning(
            "the RTL is simulated with a memory of full bandwidth; for the clocks on yours, pass "
            "--backend model or use `report`"
        )
    with nullcontext() if output is None else saving.saving(Path(output), opened.count) as save:
        return run_samples(
            compiled,
            program,
            opened,
            truth,
            specs[0].classes.names,
            on_rtl=backend == "rtl",
            keep_outputs=keep_outputs,
            save=save,
            progress=lambda done: tell("Running", done, opened.count),
        )


def sample_specs(
    compiled: CompiledNetwork, classes: ClassNames | None = None, resize: Resize | None = None
) -> list[SampleSpec]:
    """What the network asks of the samples of each input."""
    predictor, network, specs = compiled.predictor, compiled.network, []
    names = compiled.classes if classes is None else options.class_names(classes, predictor)
    for port, tensor, record in zip(
        compiled.host.inputs, network.inputs, compiled.records, strict=True
    ):
        first = next((layer for layer in network.layers if tensor in layer.inputs), None)
        specs.append(
            replace(
                spec_for(port, first, Classes(predictor.count, names)),
                resize=resize or record.preprocessing.resize,
                bgr=record.preprocessing.bgr,
                columns=record.calibration.columns if record.calibration else (),
                aliases=record.calibration.aliases if record.calibration else (),
            )
        )
    return specs
