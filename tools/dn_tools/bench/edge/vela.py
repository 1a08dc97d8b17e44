"""What Arm's compiler, Vela, estimates for a TFLite file on an Ethos-U85 with 1,024 MACs."""

import csv
import importlib.metadata
import re
import subprocess
import sys
import tempfile
from pathlib import Path

_SYSTEM = (
    *("--accelerator-config", "ethos-u85-1024", "--config", "Arm/vela.ini"),
    *("--system-config", "Ethos_U85_SYS_DRAM_Mid"),
)
ALL_IN_SRAM, LIKE_OURS = "Sram_Only", "Dedicated_Sram_512KB"
"""Vela's memory modes: the Ethos at its best, and with about our RAM and all else in DRAM."""
_COLUMNS = {"clocks": "cycles_total", "dram_bytes": "dram_total_bytes"}


class NoEstimate(Exception):
    """Why Vela has no figure that covers the whole network."""


def version() -> str | None:
    """None if Vela is not installed."""
    try:
        return importlib.metadata.version("ethos-u-vela")
    except importlib.metadata.PackageNotFoundError:
        return None


def estimate(model: Path, memory_mode: str) -> dict[str, int]:
    """Vela does not count what it leaves to the processor, so such a model has no estimate."""
    if version() is None:
        raise NoEstimate("Vela is not installed")
    with tempfile.TemporaryDirectory() as folder:
        options = (*_SYSTEM, "--memory-mode", memory_mode, "--output-dir", folder)
        command = [sys.executable, "-m", "ethosu.vela", str(model.resolve()), *options]
        process = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
        summaries = list(Path(folder).glob("*.csv"))
        left_over = re.search(r"CPU operators = (\d+)", process.stdout)
        if process.returncode or not summaries or not left_over:
            raise NoEstimate("Vela refuses it")
        if int(left_over[1]):
            raise NoEstimate(f"Vela leaves {left_over[1]} operators to the processor")
        [row] = csv.DictReader(summaries[0].read_text().splitlines())
    return {key: round(float(row[column])) for key, column in _COLUMNS.items()}
