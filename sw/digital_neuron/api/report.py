"""`report`: what a network costs, predicted without simulating."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from digital_neuron.api import options
from digital_neuron.api.options import FilePath, Progress, Schedule
from digital_neuron.atomic import write_atomically
from digital_neuron.compiled import CompiledNetwork
from digital_neuron.errors import UserError
from digital_neuron.outputs import check_output, unless_of_kind
from digital_neuron.report import page
from digital_neuron.report.bottleneck import find_changes
from digital_neuron.report.figures import Report, make_report
from digital_neuron.schedule import predict
from digital_neuron.schedule import schedule as make_program
from dn_models.geometry import Hardware

_log = logging.getLogger(__name__)


def report_network(
    network: FilePath | CompiledNetwork,
    *,
    clock_mhz: float | None = None,
    html: FilePath | Literal[True] | None = None,
    schedule: Schedule = "fast",
    parameters: Mapping[str, int] | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """The time, memory and bottleneck of a network, and each layer's cost. `str()` gives the text.

    With `html=True` the page goes beside the .dnn file, under its name.
    """
    if clock_mhz is not None and not (math.isfinite(clock_mhz) and 1e-6 <= clock_mhz <= 1e5):
        raise UserError(f"the clock is in megahertz, from 0.000001 to 100,000, not {clock_mhz:g}")
    tell = progress or options.quietly
    compiled, file = options.load(network)
    path = file.with_suffix(".html") if html is True else Path(html) if html else None
    if path is not None:
        named = unless_of_kind(".html", b"<!DOCTYPE html>")
        check_output(path, [network], page.objection if html is True else named, force)
    tell("Scheduling", 0, 1)
    program = options.program_for(compiled, file, schedule, parameters)
    prediction = predict(program)

    def clocks_on(hardware: Hardware) -> int:
        tell("Trying other parameters", 0, 1)
        return predict(make_program(compiled.network, hardware, schedule)).clocks

    changes = find_changes(program, prediction.clocks, clocks_on)
    tell("Scheduling", 1, 1)
    setting = (
        f"Clocks are predicted for {compiled.network.weight_bits}-bit weights and the {schedule} "
        "schedule, and leave out the host's work."
    )
    report = make_report(file.name, compiled, program, prediction, changes, clock_mhz, setting)
    if path is not None:
        write_atomically(path, page.render_page(report))
        _log.info(f"Wrote {path}")
    return report
