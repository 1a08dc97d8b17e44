"""`report`: what a network costs, predicted without simulating."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from digital_neuron.api import options
from digital_neuron.api.options import FilePath, Progress
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.files.atomic import write_atomically
from digital_neuron.files.overwriting import check_output, unless_of_kind
from digital_neuron.messages.errors import UserError
from digital_neuron.report import page
from digital_neuron.report.bottleneck import find_changes
from digital_neuron.report.figures import Report, make_report
from digital_neuron.schedule import PASSES, Mode, listings, predict
from digital_neuron.schedule.energy.process import MEASURED, load_process
from digital_neuron.sim.diagnosis import program_listing
from dn_models.geometry import Hardware

_WHOLE_PROGRAM = "program"

_log = logging.getLogger(__name__)


def report_network(
    network: FilePath | CompiledNetwork,
    *,
    clock_mhz: float | None = None,
    html: FilePath | Literal[True] | None = None,
    print_after: str | None = None,
    process: FilePath = MEASURED,
    schedule: Mode = "fast",
    parameters: Mapping[str, int] | None = None,
    latency: int = options.LATENCY,
    bandwidth: float = options.BANDWIDTH,
    state_in_memory: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """A network's time, energy, memory and bottleneck, and each layer's cost. `str()` is the text.

    With `html=True` the page goes beside the .dnn file, under its name. `print_after` names a pass
    of the scheduler, or "program", whose result becomes the report's `listing`. `process` is
    the name of one that is built in, or a file of prices.
    """
    if clock_mhz is not None and not (math.isfinite(clock_mhz) and 1e-6 <= clock_mhz <= 1e5):
        raise UserError(f"the clock is in megahertz, from 0.000001 to 100,000, not {clock_mhz:g}")
    prices = load_process(process)
    tell = progress or options.quietly
    compiled, file = options.load(network)
    system = options.System.checked(
        compiled, schedule, parameters, latency, bandwidth, state_in_memory
    )
    if print_after is not None:
        options.check_choice("the pass", print_after, (*PASSES, _WHOLE_PROGRAM))
    path = file.with_suffix(".html") if html is True else Path(html) if html else None
    if path is not None:
        named = unless_of_kind(".html", b"<!DOCTYPE html>")
        check_output(path, [network, process], page.objection if html is True else named, force)
    tell("Scheduling", 0, 1)
    program = system.program(compiled, file)
    prediction = predict(program)

    def clocks_on(hardware: Hardware) -> int:
        tell("Trying other parameters", 0, 1)
        return predict(replace(system, hardware=hardware).program(compiled, file)).clocks

    changes = find_changes(program, prediction.clocks, clocks_on)
    tell("Scheduling", 1, 1)
    report = make_report(
        file.name, compiled, program, prediction, changes, clock_mhz, schedule, prices
    )
    if print_after == _WHOLE_PROGRAM:
        report = replace(report, listing=program_listing(program))
    elif print_after is not None:
        passes = listings(compiled.network, system.hardware, schedule, system.memory, system.state)
        report = replace(report, listing=passes[print_after])
    if path is not None:
        write_atomically(path, page.render_page(report))
        _log.info(f"Wrote {path}")
    return report
