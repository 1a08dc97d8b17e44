"""Run compiled firmware on a simulated RISC-V SoC with the accelerator's RTL."""

import argparse
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from digital_neuron.export.known_answer import MOST_STEPS
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import predict
from dn_tools.checkout import BUILD, ROOT, exit_status, write_json
from dn_tools.soc.board import SIMULATED
from dn_tools.soc.compiler import compile_firmware, compile_server, require_tools
from dn_tools.soc.measure import Measured, measure
from dn_tools.soc.workload import Workload, add_options, workload_of
from dn_tools.table import markdown, publish

_SPARE_CLOCKS = 1_000_000
CLOCK_MHZ = SIMULATED.accelerator_mhz
"""Every count of clocks here is of the accelerator's."""


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    report, folder = options.build / "soc.json", options.build / "soc"
    if options.bus_bits != 32 and options.bus != "wishbone":
        # On 64-bit AXI-Lite, even an empty program never ends on LiteX 2024.12's SoC.
        raise UserError("--bus-bits 64 needs --bus wishbone")
    require_tools()
    workload = workload_of(options)
    # These need LiteX, which is now known to be there.
    from dn_tools.soc.design import Wiring
    from dn_tools.soc.simulator import build_simulator, run, serving

    program = workload.program
    parameters = program.hardware.parameters
    if "MAX_BURST" not in options.parameters:
        del parameters["MAX_BURST"]  # The core knows what suits each bus.
    report.unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    wiring = Wiring(parameters, options.memory, options.bus, options.bus_bits)
    simulator = build_simulator(wiring, folder)
    if options.serve:
        with serving(simulator, compile_server(folder), folder) as port:
            print(
                f"The standard firmware is running. Pass --backend board --port {port}", flush=True
            )
            signal.pause()
        return 0
    workload.export(folder)
    firmware = compile_firmware(
        workload.sources, workload.samples, len(workload.program.input_layouts), folder
    )
    patience = _patience(workload) + _SPARE_CLOCKS * (100 if options.main else 1)
    lines = run(simulator, firmware, folder, options.clocks or patience)
    if options.main:
        for line in lines:
            print(line, flush=True)
        return 0

    measured = measure(workload, lines)
    setting = {
        "network": workload.stem,
        "image_bytes": len(program.image),
        "buffer_bytes": workload.buffer_bytes,
        "clock_mhz": CLOCK_MHZ,
        **asdict(wiring),
    }
    write_json(report, asdict(measured) | setting)
    print(
        f"{measured.samples} samples, {measured.mismatches} mismatches. From a raw sample to its "
        f"class takes {measured.total_clocks:,} clocks, {measured.accelerator_clocks:,} of them "
        f"in the accelerator: {measured.total_clocks / CLOCK_MHZ / 1000:.3f} ms at {CLOCK_MHZ} MHz."
    )
    if clocks := measured.in_place_clocks:
        print(f"With the sample in place it takes {clocks:,}: {clocks / CLOCK_MHZ / 1000:.3f} ms.")
    if options.publish and not measured.mismatches:
        _publish(options.publish, measured, len(program.image) + workload.buffer_bytes)
    return int(measured.mismatches > 0)


def _publish(name: str, measured: Measured, memory_bytes: int) -> None:
    def milliseconds(clocks: int | None) -> str | None:
        return f"{clocks / CLOCK_MHZ / 1000:.2f}" if clocks else None

    row = {
        "Network": name,
        "Total, ms": milliseconds(measured.total_clocks),
        "In place, ms": milliseconds(measured.in_place_clocks),
        "Accelerator, ms": milliseconds(measured.accelerator_clocks),
        "Total clocks": measured.total_clocks,
        "Accelerator's clocks": measured.accelerator_clocks,
        "Memory, KB": round(memory_bytes / 1000),
    }
    table = markdown(list(row), [list(row.values())])
    publish(ROOT / "docs/guide/board.md", {"times": table}, keep_other_rows=True)


def _patience(workload: Workload) -> int:
    """Many times what the default firmware takes on the slowest bus, so that a hang ends."""
    program = workload.program
    per_value = 3000 if workload.samples.itemsize > 1 else 100
    software = per_value * workload.samples[0].size + 500 * program.output_bytes
    each = 10 * predict(program).clocks + len(program.image) + software
    checksum = 100 * len(program.image)  # A self-test that fails works this out.
    runs = len(workload.samples) + 5 + 2 * MOST_STEPS * bool(program.header.reset)
    return checksum + 20 * program.scratch_bytes + runs * each


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.soc", description=__doc__)
    add_options(parser)
    add = parser.add_argument
    add("--memory", choices=("dram", "bridge", "bus"), default="dram", help="how it is reached")
    add("--bus", choices=("wishbone", "axi-lite", "axi"), default="wishbone", help="the main bus")
    add("--bus-bits", type=int, choices=(32, 64), default=32, help="its width")
    add("--serve", action="store_true", help="stand in for a board, until Ctrl-C")
    add("--clocks", type=int, help="stop firmware that has not exited after this many")
    add("--publish", metavar="NAME", help="write the result into the manual, as this network's")
    add("--build", type=Path, default=BUILD, metavar="FOLDER", help="for soc.json and soc/")
    return parser


if __name__ == "__main__":
    sys.exit(exit_status(main))
