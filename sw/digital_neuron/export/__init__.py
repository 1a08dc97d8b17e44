"""The files that firmware needs: a network's memory image, its C header, and the driver."""

import math
import re
import zlib
from pathlib import Path

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from digital_neuron.compiled import CompiledNetwork
from digital_neuron.graph import Port
from digital_neuron.schedule import Program
from dn_models.window import Shape

DRIVER_FILES = ("dn_driver.c", "dn_driver.h", "dn_regs.h")


def export_files(
    stem: str, compiled: CompiledNetwork, program: Program, driver: bool
) -> dict[str, bytes]:
    """The content of each file, by name."""
    name = c_name(stem)
    files = {f"{name}.bin": program.image, f"{name}.h": _header(name, compiled, program).encode()}
    if driver:
        files |= {file: (driver_folder() / file).read_bytes() for file in DRIVER_FILES}
    return files


def c_name(stem: str) -> str:
    """An identifier for a file's name, clear of the driver's own `dn_` names."""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")[:40] or "network"
    return name if re.match(r"(?!dn(_|$)|stdint$)[a-z]", name) else f"net_{name}"


def driver_folder() -> Path:
    """The driver's sources: in the wheel, or in the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "driver" if (package / "driver").is_dir() else package.parents[1] / "driver"


def _header(name: str, compiled: CompiledNetwork, program: Program) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("digital_neuron.export", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["c_list"] = _c_list
    shapes, preprocessing = compiled.network.shapes, compiled.preprocessing
    mean, std = np.broadcast_arrays(preprocessing.mean, preprocessing.std)
    return environment.get_template("header.h.jinja").render(
        name=name,
        NAME=name.upper(),
        compiled=compiled,
        program=program,
        crc=zlib.crc32(program.image),
        input_strides=_strides(compiled.input, shapes[0]),
        output_strides=_strides(compiled.output, shapes[-1]),
        mean=mean,
        std=std,
        mean_stride=math.prod(compiled.input.shape[preprocessing.axis + 1 :]),
        per_channel=np.broadcast_to,
    )


def _strides(port: Port, shape: Shape) -> tuple[int, ...] | None:
    """How far the ONNX index moves for a step in y, x and channel, if that is constant."""
    order = port.order.reshape(shape).astype(np.int64)
    steps = np.eye(3, dtype=int) * (np.array(shape) > 1)
    strides = np.array([order[tuple(step)] for step in steps])
    is_regular = np.array_equal(order, np.tensordot(strides, np.indices(shape), 1))
    return tuple(strides.tolist()) if is_regular else None


def _c_list(values: ArrayLike) -> str:
    """An initialiser whose numbers read back exactly."""
    items = [repr(value) for value in np.ravel(values).tolist()]
    step = max(1, 94 // (max(map(len, items)) + 2))
    lines = (", ".join(items[start : start + step]) for start in range(0, len(items), step))
    return "{\n    " + ",\n    ".join(lines) + "\n}"
