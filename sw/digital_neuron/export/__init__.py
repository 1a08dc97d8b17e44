"""The files that firmware needs: a network's memory image, its C header, and the driver."""

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.export.c_text import c_name
from digital_neuron.export.driver import DRIVER_FILES, driver_folder
from digital_neuron.export.header import render_header
from digital_neuron.export.ownership import objection, sealed
from digital_neuron.schedule import Program

__all__ = ["DRIVER_FILES", "c_name", "driver_folder", "export_files", "objection"]


def export_files(
    stem: str, compiled: CompiledNetwork, program: Program, driver: bool, self_test: bool = False
) -> dict[str, bytes]:
    """The content of each file, by name: the image, the header, and then the driver's."""
    name, header = c_name(stem), render_header(stem, compiled, program, self_test)
    files = {f"{name}.bin": program.image, f"{name}.h": sealed(header.encode("ascii"))}
    if driver:
        files |= {file: (driver_folder() / file).read_bytes() for file in DRIVER_FILES}
    return files
