"""The RTL as an FPGA should have it: the files of fpga/ stand in for those of the same name."""

from pathlib import Path

from digital_neuron.schedule import Hardware
from digital_neuron.sim.sources import rtl
from dn_tools.checkout import ROOT

FOLDER = ROOT / "fpga"
LENET_SIZED = Hardware(
    weight_bits=5,
    w_rows=96,
    fmap_bytes=4096,
    out_bytes=1024,
    slots=16,
    param_rows=16,
    program_beats=64,
)
"""Memories with which LeNet-5 stays on chip, and takes no more clocks than with the defaults."""


def fpga_files() -> dict[str, Path]:
    """By the place that each takes in a copy of the RTL."""
    return {f"rtl/arith/{path.name}": path for path in sorted(FOLDER.glob("*.v"))}


def fpga_sources() -> list[Path]:
    """The whole file list."""
    by_name = {path.name: path for path in (*rtl().sources, *fpga_files().values())}
    return list(by_name.values())
