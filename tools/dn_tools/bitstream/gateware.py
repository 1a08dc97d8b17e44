"""The SoC's Verilog, and the slow steps that every family of FPGA takes with it."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.cache import digest
from digital_neuron.sim.sources import rtl
from dn_tools.soc.board import Board
from dn_tools.yosys import run_yosys, search_path, yosys_version

_COMMENT = re.compile(rb"^//.*?\n|^/\*.*?\*/", re.MULTILINE | re.DOTALL)
"""LiteX's have the date, and a list in no fixed order."""


class Gateware(NamedTuple):
    """A folder with all that the SoC is made of, and its top module."""

    folder: Path
    top: str
    sources: list[str]
    accelerator_mhz: float
    """What its PLL really gives."""

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.top}{suffix}"


class Outcome(NamedTuple):
    """What goes into the JSON file, and a line to print. `fault` is why the design is of no use."""

    figures: Mapping[str, object]
    summary: str
    fault: str = ""


def generate(top: str, board: Board, parameters: Mapping[str, int], folder: Path) -> Gateware:
    """Have LiteX write the SoC and compile its BIOS, and copy the other sources beside it."""
    from litex.soc.integration.builder import Builder

    from dn_tools.soc.design import board_soc, write_headers

    print("Generating the SoC and its BIOS.", file=sys.stderr)
    soc, log, gateware = board_soc(board, parameters), folder / "litex.log", folder / "gateware"
    os.environ["PATH"] = search_path()  # LiteX looks there for Meson and Ninja.
    try:
        with _output_to(log):
            Builder(soc, output_dir=str(folder)).build(build_name=top, run=False)
    except (OSError, subprocess.CalledProcessError) as error:
        raise CheckError(f"LiteX could not build its BIOS: {error}; see {log}") from error
    write_headers(soc, folder / "firmware")
    given = [gateware / name for name, *_ in soc.platform.sources]
    for path in (*given, *(header for place in rtl().includes for header in place.glob("*.vh"))):
        (gateware / path.name).write_bytes(path.read_bytes())
    # With bare names in it, the vendor's project can be taken to the machine that has the tools.
    for project in gateware.glob("*.tcl"):
        text = project.read_text()
        for path in (*given, *rtl().includes):
            text = text.replace(f"{{{path}}}", f"{{{path.name if path.is_file() else '.'}}}")
        project.write_text(text)
    hertz = soc.constants["DIGITAL_NEURON_CLOCK_FREQUENCY"]
    return Gateware(gateware, top, [path.name for path in given], hertz / 1e6)


def synthesise(gateware: Gateware, commands: Sequence[str], product: Path) -> str:
    """Have Yosys make `product`. Returns the digest of all that went into it."""
    folder = gateware.folder
    script = [f"read_verilog -defer -I. {' '.join(gateware.sources)}", *commands]
    inputs = [folder / name for name in gateware.sources]
    inputs += [*folder.glob("*.vh"), *folder.glob(f"{gateware.top}*.init")]
    texts = (_COMMENT.sub(b"", path.read_bytes()) for path in sorted(inputs))
    key = digest(yosys_version(), *script, *texts)
    once(product, key, "Synthesising", lambda: run_yosys(script, folder, "yosys"))
    return key


def once(product: Path, key: str, doing: str, make: Callable[[], object]) -> None:
    """Skip a slow step whose product was made from the same inputs."""
    stamp = product.with_suffix(".made-from")
    if product.exists() and stamp.exists() and stamp.read_text() == key:
        return
    stamp.unlink(missing_ok=True)
    print(f"{doing}. The log is in {product.parent}.", file=sys.stderr)
    make()
    stamp.write_text(key)


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send there what this process and its children print."""
    kept = {stream: os.dup(stream) for stream in (1, 2)}
    with log.open("w") as file:
        try:
            for stream in kept:
                os.dup2(file.fileno(), stream)
            yield
        finally:
            sys.stdout.flush()
            for stream, original in kept.items():
                os.dup2(original, stream)
                os.close(original)
