"""Build a simulator of the SoC, and run firmware on it.

The simulator is cached by the text of the design. The firmware is read when it starts.
"""

import os
import re
import subprocess
import sys
import tty
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from litex.soc.integration.soc_core import SoCCore
from migen import Memory

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.machine import build_harnessed
from dn_tools.soc.board import SIMULATED
from dn_tools.soc.design import SimulatedSoC, Wiring, write_headers

_TOP = "dn_soc"
_HARNESS = Path(__file__).with_name("harness.cpp")
_BANKS = 4
_ROW_WORDS = 256
"""Of the model, whose word is the 32 bits of one system clock."""
_COMMENT_LINE = re.compile(r"^//.*\n", re.MULTILINE)
_COMBINATIONAL = re.compile(r"^always @\(\*\) begin\n.*?^end\n", re.MULTILINE | re.DOTALL)


def build_simulator(wiring: Wiring, folder: Path) -> Path:
    """The executable. The SoC's headers, and the files that it reads, are left in `folder`."""
    soc = SimulatedSoC(wiring)
    _name_the_banks(soc)
    soc.finalize()
    write_headers(soc, folder)
    verilog = soc.platform.get_verilog(soc, name=_TOP, regular_comb=False)
    for name, content in verilog.data_files.items():
        (folder / name).write_text(content)
    # The comments hold the date, and these blocks come in the order of a set.
    text = _COMMENT_LINE.sub("", verilog.main_source)
    blocks = iter(sorted(_COMBINATIONAL.findall(text)))
    (folder / f"{_TOP}.v").write_text(_COMBINATIONAL.sub(lambda _: next(blocks), text))
    processor = [Path(name) for name, *_ in soc.platform.sources if "VexRiscv" in Path(name).name]
    return build_harnessed(
        _TOP,
        {},
        [folder / f"{_TOP}.v", *processor, _HARNESS],
        announce=lambda: print("Building the SoC's simulator. This happens once.", file=sys.stderr),
    )


def run(simulator: Path, firmware: bytes, folder: Path, most_clocks: int) -> Iterator[str]:
    """Each line that the firmware prints. Raises CheckError unless it exits with status 0."""
    with subprocess.Popen(
        _loaded(simulator, firmware, folder, most_clocks),
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout and process.stderr
        try:
            yield from (line.rstrip("\n") for line in process.stdout)
            complaint = process.stderr.read().strip()
            if process.wait():
                raise CheckError(complaint or "the simulator stopped")
        finally:
            process.kill()


@contextmanager
def serving(simulator: Path, firmware: bytes, folder: Path) -> Iterator[str]:
    """Run the firmware for as long as this lasts. It gives the pseudo-terminal of the UART."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    command = _loaded(simulator, firmware, folder, sys.maxsize)
    with subprocess.Popen(command, cwd=folder, stdin=ours, stdout=ours) as process:
        try:
            yield os.ttyname(theirs)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def _loaded(simulator: Path, firmware: bytes, folder: Path, most_clocks: int) -> list[str]:
    """Put the firmware where the SDRAM's model will read it, and give the command to run."""
    rows = np.frombuffer(firmware + bytes(-len(firmware) % (4 * _BANKS * _ROW_WORDS)), "<u4")
    for bank, words in enumerate(rows.reshape(-1, _BANKS, _ROW_WORDS).swapaxes(0, 1)):
        text = words.astype(">u4").tobytes().hex("\n", 4)
        (folder / f"{_TOP}_bank{bank}.init").write_text(text + "\n")
    rates = (SIMULATED.system_mhz, SIMULATED.accelerator_mhz)
    return [str(each) for each in (simulator, *rates, most_clocks)]


def _name_the_banks(soc: SoCCore) -> None:
    """Make each bank of the SDRAM's model read a file of a known name when it starts."""
    models = [module for _, module in soc.sdrphy._submodules if hasattr(module, "activate_row")]
    for number, model in enumerate(models):
        (memory,) = (item for item in model._fragment.specials if isinstance(item, Memory))
        memory.name_override, memory.init = f"bank{number}", [0]
