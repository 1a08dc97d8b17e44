"""`make lint`, for the Verilog: any warning from Verilator or Icarus, in either format, fails."""

import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from digital_neuron.sim import children
from digital_neuron.sim.sources import FILE_LIST, rtl
from digital_neuron.sim.verilator import run_verilator
from dn_models.geometry import Hardware
from dn_tools.checkout import exit_status
from dn_tools.fpga.variant import fpga_files, fpga_sources

FORMATS = (8, 5)
MAX_COLUMNS = 100


@dataclass(frozen=True)
class Design:
    """A top level at one setting of its parameters."""

    label: str
    top: str
    parameters: Mapping[str, int]
    files: Sequence[Path]


def _sizes(bits: int) -> dict[str, Hardware]:
    """Each number of NTs, and each end of every other parameter's range."""
    return {
        "default": Hardware(bits),
        "smallest": Hardware(bits, 4, 2048, 1024, 16, 4, 16, nts=1, max_burst=1),
        "largest": Hardware(bits, 4095, 2**18, 2**18, 4096, 1024, 2**15, nts=2, deep_pipeline=1),
        "lopsided": Hardware(
            bits, 256, 2048, 2**18, 16, 1024, 128, nts=1, max_burst=16, hold_weights=0, one_port=1
        ),
    }


def designs() -> Iterator[Design]:
    """The system at several sizes, and every baseline."""
    system = rtl()
    baselines = sorted((system.folder / "baseline").glob("*.v"))
    for bits in FORMATS:
        weights = {"WEIGHT_BITS": bits}
        for label, hardware in _sizes(bits).items():
            yield Design(f"{bits}-bit, {label}", "dn_top", hardware.parameters, system.sources)
        small = Hardware.small(bits, nts=1 if bits == 8 else 2)
        for_fpgas = replace(small, hold_weights=1).parameters
        yield Design(f"{bits}-bit, for FPGAs", "dn_top", for_fpgas, fpga_sources())
        for file in baselines:
            has_format = "parameter WEIGHT_BITS" in file.read_text()
            if has_format or bits == FORMATS[0]:
                label, settings = (f"{bits}-bit", weights) if has_format else ("", {})
                yield Design(label, file.stem, settings, [*system.sources, *baselines])


def verilator_says(design: Design) -> str:
    """Nothing, if the design is clean."""
    result = run_verilator(
        [
            *("--lint-only", "-Wall", "--quiet", "--default-language", "1364-2005"),
            *("--top-module", design.top, *(f"-I{folder}" for folder in rtl().includes)),
            *(f"-G{name}={value}" for name, value in design.parameters.items()),
            *design.files,
        ]
    )
    return _complaint(result)


def icarus_says(design: Design) -> str:
    """Nothing, if the design is clean."""
    command: list[str | Path] = [
        *("iverilog", "-g2005", "-Wall", "-tnull", "-s", design.top),
        *(f"-I{folder}" for folder in rtl().includes),
        *(f"-P{design.top}.{name}={value}" for name, value in design.parameters.items()),
        *design.files,
    ]
    return _complaint(children.run(command))


def layout_faults() -> Iterator[str]:
    """Files that no tool above would see, and lines that are too long."""
    system = rtl()
    listed = {*system.sources, *fpga_files().values()}
    for file in sorted({*listed, *system.folder.rglob("*.v"), *system.folder.rglob("*.vh")}):
        if file.suffix == ".v" and file.parent.name != "baseline" and file not in listed:
            yield f"{file}: is not in {FILE_LIST}"
        for number, line in enumerate(file.read_text().splitlines(), 1):
            if len(line) > MAX_COLUMNS:
                yield f"{file}:{number}: is longer than {MAX_COLUMNS} columns"


def _complaint(result: subprocess.CompletedProcess[str]) -> str:
    return result.stdout.strip() or (f"status {result.returncode}" if result.returncode else "")


def main() -> int:
    tools = {"Verilator": verilator_says}
    if shutil.which("iverilog"):
        tools["Icarus"] = icarus_says
    else:
        print("Icarus is not installed, so only Verilator checks the Verilog", file=sys.stderr)
    faults = list(layout_faults())
    chosen = list(designs())
    for design in chosen:
        for name, says in tools.items():
            if said := says(design):
                faults.append(f"{name}, on {design.top} {design.label}:\n{said}")
    print(*faults, f"{' and '.join(tools)}: {len(chosen)} designs, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
