"""Decide, before any long work, whether a command may write where it was told to."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from digital_neuron.messages.errors import UserError

Objection = Callable[[Path], str | None]
"""Says in a few words why an existing file is not ours to replace, or gives None if it is."""


def check_output(output: Path, inputs: Iterable[object], objection: Objection, force: bool) -> None:
    """`inputs` are what the command reads, which even `force` does not replace."""
    try:
        if output.is_dir():
            raise UserError(f"{output}: is a folder, and the output must be a file")
        if output.exists():
            _check_replaceable(output, inputs)
            if not force and output.stat().st_size and (reason := objection(output)):
                raise UserError(f"{output}: {reason}; pass --force to replace it")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
    except OSError as error:
        raise UserError(f"{output}: cannot be written: {error.strerror}") from error
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise UserError(f"{output}: cannot be written: {folder} is not a writable folder")


def unless_of_kind(suffix: str, signature: bytes) -> Objection:
    """A file that the user names may be replaced if its name or its content is of the same kind."""

    def objection(path: Path) -> str | None:
        with path.open("rb") as file:
            is_same_kind = file.read(len(signature)) == signature or path.suffix.lower() == suffix
        return None if is_same_kind else f"exists, and is no {suffix} file"

    return objection


def _check_replaceable(output: Path, inputs: Iterable[object]) -> None:
    if not output.is_file():
        raise UserError(f"{output}: is not a regular file, and will not be replaced")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and Path(source).exists():  # noqa: SIM102
            if output.samefile(source):
                raise UserError(f"{output}: is also an input; choose another name for the output")
