"""`export`: the files that firmware needs."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from digital_neuron.api import options
from digital_neuron.api.options import FilePath
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.export import c_name, export_files, objection
from digital_neuron.files.atomic import write_together
from digital_neuron.files.overwriting import check_output
from digital_neuron.report.host import describe_host
from digital_neuron.schedule import Mode

_log = logging.getLogger(__name__)


def export_network(
    network: FilePath | CompiledNetwork,
    folder: FilePath | None = None,
    *,
    driver: bool = False,
    self_test: bool = False,
    schedule: Mode = "fast",
    parameters: Mapping[str, int] | None = None,
    latency: int = options.LATENCY,
    bandwidth: float = options.BANDWIDTH,
    state_in_memory: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write the memory image, its C header and, if asked, the C driver. Returns their paths.

    They go beside the .dnn file unless `folder` is given. All of them are written, or none.
    """
    compiled, source = options.load(network)
    system = options.System.checked(
        compiled, schedule, parameters, latency, bandwidth, state_in_memory
    )
    program = system.program(compiled, source)
    place = source.parent if folder is None else Path(folder)
    contents = export_files(source.stem, compiled, program, driver, self_test)
    files = {place / name: content for name, content in contents.items()}
    for path in files:
        check_output(path, [network], partial(objection, stem=source.stem), force)
    write_together(files)
    if compiled.host.tail or any(head.softmax for head in compiled.heads):
        for line in describe_host(compiled, "Firmware"):
            _log.info(line)
        name = c_name(source.stem)
        _log.info(f"{name}_finish does that, if you define {name.upper()}_WITH_RESULTS.")
    if program.state_bytes:
        _log.info(
            f"The state takes the first {program.state_bytes:,} bytes of the scratch buffer, which "
            "nothing else may use. Take each step with dn_step."
        )
    elif program.header.reset:
        _log.info(
            "The state stays on the chip. Take each step with dn_step. If other networks are to "
            "run between steps, pass --state-in-memory."
        )
    return list(files)
