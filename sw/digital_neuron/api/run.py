"""`run`: samples through a compiled network, on the RTL or on its model."""

import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from digital_neuron.api import options
from digital_neuron.api.options import ClassNames, FilePath, Progress
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.files.overwriting import check_output
from digital_neuron.messages.errors import UserError
from digital_neuron.runtime import saving
from digital_neuron.runtime.board import Board
from digital_neuron.runtime.running import RunResult, run_samples, simulators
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
from digital_neuron.schedule import Memory, Mode
from digital_neuron.sim.run import Simulators

Backend = Literal["rtl", "model", "board"]

_log = logging.getLogger(__name__)


def run_network(
    network: FilePath | CompiledNetwork,
    samples: NamedData,
    labels: Data | None = None,
    *,
    backend: Backend = "rtl",
    port: FilePath | None = None,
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
    samples of a network with state are the steps of a stream. The backend "board" is the RTL on
    the board at the serial `port`, which says what its parameters are.
    """
    options.check_choice("backend", backend, get_args(Backend))
    if (backend == "board") != (port is not None):
        raise UserError("--backend board and --port DEVICE go together")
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
    if backend == "rtl" and bandwidth < options.BANDWIDTH:
        _log.warning(
            "the RTL is simulated with a memory of full bandwidth; for the clocks on yours, pass "
            "--backend model or use `report`"
        )

    def running(done: int) -> None:
        tell("Running", done, opened.count)

    with ExitStack() as stack:
        rtl: Simulators | Board | None
        if port is None:
            program = system.program(compiled, file)
            rtl = stack.enter_context(simulators(program, running)) if backend == "rtl" else None
        else:
            rtl = stack.enter_context(Board(os.fspath(port)))
            program = _on_board(rtl, system, parameters or {}).program(compiled, file)
            size = len(program.image)
            rtl.load(program, lambda sent: tell("Sending the network", sent, size), running)
        save = None
        if output is not None:
            save = stack.enter_context(saving.saving(Path(output), opened.count))
        return run_samples(
            compiled,
            program,
            opened,
            truth,
            specs[0].classes.names,
            rtl=rtl,
            keep_outputs=keep_outputs,
            save=save,
            progress=running,
        )


def _on_board(board: Board, asked: options.System, parameters: Mapping[str, int]) -> options.System:
    """The board's hardware, and its memory too unless the user has described another."""
    bits = asked.hardware.weight_bits
    board.require({**parameters, "WEIGHT_BITS": bits})
    hardware = options.hardware_for(bits, {**parameters, **board.parameters})
    memory = board.memory if asked.memory == Memory() else asked.memory
    return replace(asked, hardware=hardware, memory=memory)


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
