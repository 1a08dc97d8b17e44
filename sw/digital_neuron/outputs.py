"""A command's output files: refused before any long work if need be, and written whole."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from digital_neuron.atomic import replacing
from digital_neuron.errors import UserError


def check_output(output: Path, inputs: Iterable[object]) -> None:
    """`inputs` are what the command reads. Those that are not paths are passed over."""
    try:
        if output.is_dir():
            raise UserError(f"{output}: is a folder, and the output must be a file")
        if output.exists():
            _check_replaceable(output, inputs)
        folder = next(parent for parent in output.absolute().parents if parent.exists())
    except OSError as error:
        raise UserError(f"{output}: cannot be written: {error.strerror}") from error
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise UserError(f"{output}: cannot be written: {folder} is not a writable folder")


@contextmanager
def saving_array(path: Path, shape: tuple[int, ...]) -> Iterator[Callable[[np.ndarray], object]]:
    """Write a float32 .npy file as its samples arrive. It appears only if the block ends well."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with replacing(path) as write:
        write(header.getvalue())
        yield lambda values: write(values.astype("<f4").tobytes())


def _check_replaceable(output: Path, inputs: Iterable[object]) -> None:
    if not output.is_file():
        raise UserError(f"{output}: is not a regular file, and will not be replaced")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and Path(source).exists():  # noqa: SIM102
            if output.samefile(source):
                raise UserError(f"{output}: is also an input; choose another name for the output")
