"""The RTL as an FPGA should have it: the files of fpga/ stand in for those of the same name."""

from pathlib import Path

from digital_neuron.sim.sources import rtl
from dn_models.geometry import Hardware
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
    """By the place that each takes in a copy of the RTL: its namesake's, or else in arith/."""
    folders = {path.name: path.parent.name for path in rtl().sources}
    paths = sorted(FOLDER.glob("*.v"))
    return {f"rtl/{folders.get(path.name, 'arith')}/{path.name}": path for path in paths}


def fpga_sources() -> list[Path]:
    """The whole file list."""
    return rtl().with_variants(FOLDER)
