"""Build a bench for Verilator or Icarus, and give the command that runs it."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from cocotb_tools import config

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim import machine, verilator
from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.sources import rtl_folder
from dn_models.geometry import Hardware
from dn_tb.run.bench import HDL, HEADER_SUFFIXES, Bench
from dn_tb.run.hierarchy import modules_in
from dn_tb.run.job import Setup

WAVES_FILE = "waves.vcd"
COVERAGE_FILE = "coverage.dat"
TIMESCALE = "1ns/1ns"
REQUIRE_ICARUS = "DN_REQUIRE_ICARUS"
"""Set to 1, as CI does, and a missing Icarus fails where it would be skipped."""
WIDEST_SIGNAL = 2**16
"""Unless told otherwise, Verilator leaves signals over 256 bits out of toggle coverage."""
_INSTRUMENTED = HDL / "dn_instrumented.h"
_PORT = re.compile(r"^\s*(input|output)\b.*?(\w+),?$", re.MULTILINE)
_MEMORY = re.compile(r"\breg\b[^;]*\w\s*\[[^]]*\]\s*;")


def has_icarus() -> bool:
    return bool(shutil.which("iverilog") and shutil.which("vvp"))


def command(bench: Bench, setup: Setup, seed: int) -> list[str]:
    """Build the bench unless it is cached. The command writes into the folder that it runs in."""
    try:
        return _command(bench, setup, seed)
    except CheckError as error:
        if bench.outside:
            raise UserError(str(error)) from error
        raise


def _command(bench: Bench, setup: Setup, seed: int) -> list[str]:
    if bench.harnessed:
        return [str(machine.build_system(bench.parameters))]
    if setup.simulator == "icarus":
        vpi = config.lib_entry("vpi", "icarus")
        return ["vvp", "-n", "-m", vpi, str(_build_icarus(bench, setup)), *setup.plusargs]
    return [
        str(_build_verilator(bench, setup)),
        # Every flop and RAM word starts at a random value that the seed decides (0 is no seed).
        # Not so for coverage, which would count that noise as toggles.
        f"+verilator+rand+reset+{0 if setup.coverage else 2}",
        f"+verilator+seed+{seed % (2**31 - 1) + 1}",
        # Otherwise one busy lane would cover the other 799.
        *(["--coverage-per-instance"] if setup.coverage else []),
        *(["--trace", "--trace-file", WAVES_FILE] if setup.waves else []),
        "+traces",
        *setup.plusargs,
    ]


def _defines(bench: Bench) -> list[str]:
    return [f"-D{name}={value}" for name, value in sorted(bench.defines.items())]


def _build_verilator(bench: Bench, setup: Setup) -> Path:
    main, flags = verilator.cocotb_harness()
    probe = [machine.PROBE_FILE] if bench.file_of("dn_top") and bench.file_of("dn_engine") else []
    files: tuple[Path, ...] = (
        machine.SPEED_FILE,
        _control_file(bench),
        *probe,
        *bench.sources,
        main,
    )
    flags += ("--timescale", TIMESCALE, "--x-initial", "unique", "--x-assign", "unique")
    flags += (*machine.FLAGS, *machine.SPEED_FLAGS, *_defines(bench))
    # Python sets a bench's pace, so loops stay loops, which compile sooner.
    flags += ("--unroll-count", "4")
    if setup.coverage:
        flags += ("--coverage-line", "--coverage-toggle", "--coverage-underscore")
        flags += ("--coverage-max-width", str(WIDEST_SIGNAL))
        # The instances of a module share their counters unless it is inlined.
        flags += ("--inline-mult", "0", "--compiler-include", _INSTRUMENTED.name)
        # All of a clock's work would be one function of 8 MB, on which g++ spends minutes.
        flags += ("--output-split-cfuncs", "400")
        files += (_INSTRUMENTED,)
    if setup.waves:
        flags += ("--trace-vcd", "--trace-max-width", str(WIDEST_SIGNAL))
    return verilator.build(
        verilator.Build(bench.top, files, bench.parameters, flags, setup.optimisation)
    )


def _public(bench: Bench) -> Iterator[tuple[str, str, str]]:
    """What Python reaches: all of a user's modules, our top level's ports, and `dn_top`'s."""
    yield from ((module, "*", "rw") for module in modules_in(bench.outside))
    for path in (path for path in bench.sources if path not in bench.outside):
        if path.stem in (bench.top, "dn_top"):
            for direction, port in _PORT.findall(path.read_text(encoding="utf-8")):
                driven = direction == "input" and path.stem == bench.top
                yield path.stem, port, "rw" if driven else "rd"
        if path.stem == "dn_top":
            yield from ((path.stem, parameter, "rd") for parameter in Hardware().parameters)


def _control_file(bench: Bench) -> Path:
    """Making every signal public would stop Verilator from optimising the datapath."""
    wrappers = [path for path in bench.sources if path not in bench.design]
    unmeasured = (*wrappers, machine.PROBE_FILE)
    lines = ["`verilator_config", *(f'coverage_off -file "*/{path.name}"' for path in unmeasured)]
    for module, signal, access in _public(bench):
        lines.append(f'public_flat_{access} -module "{module}" -var "{signal}"')
    for path in bench.verified_below:
        lines += [f'{what}_off -file "*/{path.name}"' for what in ("coverage", "tracing")]
    # A RAM's ports are measured, and its cells, like a macro's, are not.
    for path in (path for path in bench.design if path.stem == "dn_ram"):
        source = enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        cells = [number for number, line in source if _MEMORY.search(line)]
        lines += [f'coverage_off -file "*/{path.name}" -lines {number}' for number in cells]
    text = "\n".join(lines) + "\n"

    def fill(folder: Path) -> None:
        (folder / "bench.vlt").write_text(text)

    return cached(f"control-{digest(text)}", fill) / "bench.vlt"


def _build_icarus(bench: Bench, setup: Setup) -> Path:
    if not has_icarus():
        raise UserError("SIM=icarus needs Icarus Verilog: 'sudo apt install iverilog'")
    headers = sorted(rtl_folder().rglob("*.vh"))
    headers += [path for path in bench.outside if path.suffix in HEADER_SUFFIXES]
    sources = [path for path in bench.sources if path not in headers]
    language = "-g2012" if any(path.suffix == ".sv" for path in sources) else "-g2005"
    dump = f'initial begin $dumpfile("{WAVES_FILE}"); $dumpvars(0, {bench.top}); end'
    files = {
        "options.f": f"+timescale+{TIMESCALE}\n",
        "waves.v": f"module dn_waves; {dump if setup.waves else ''} endmodule\n",
    }
    options = [language, "-s", bench.top, "-s", "dn_waves", "-f", "options.f", *_defines(bench)]
    options += [f"-P{bench.top}.{name}={value}" for name, value in sorted(bench.parameters.items())]
    version = subprocess.run(["iverilog", "-V"], capture_output=True, check=False).stdout
    contents = [path.read_bytes() for path in (*headers, *sources)]

    def fill(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text)
        includes = sorted({f"-I{header.parent}" for header in headers})
        arguments = [*options, *includes, "-o", "bench.vvp", *map(str, sources), "waves.v"]
        done = subprocess.run(
            ["iverilog", *arguments], cwd=folder, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise CheckError(f"Icarus refused {bench.top}:\n{done.stderr.strip()}")

    # The parameters are in the key: cocotb's own runner looks at the files' dates only.
    key = digest(version, *options, *files.values(), *contents)
    return cached(f"{bench.top}-icarus-{key}", fill) / "bench.vvp"
