"""Refuse, before any long work, an output that could not or must not be written."""

import os
from collections.abc import Iterable
from pathlib import Path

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


def _check_replaceable(output: Path, inputs: Iterable[object]) -> None:
    if not output.is_file():
        raise UserError(f"{output}: is not a regular file, and will not be replaced")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and Path(source).exists():  # noqa: SIM102
            if output.samefile(source):
                raise UserError(f"{output}: is also an input; choose another name for the output")
