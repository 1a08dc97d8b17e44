"""Write a file so that a reader sees the old content or the new, never a part."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from digital_neuron.files.signals import unwinding
from digital_neuron.messages.errors import UserError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content` (text as UTF-8), making its folder if need be."""
    with replacing(path) as file, writing(path):
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield the file that will replace `path`, unless the block raises. Write under `writing`."""
    with _spare_name(path) as partial:
        with writing(path):
            file = partial.open("xb")
        try:
            yield file
            with writing(path):
                _sync(file)
                partial.replace(path)
        finally:
            with suppress(OSError):  # On a full disk, closing tries the failed write again.
                file.close()


def write_together(files: Mapping[Path, bytes]) -> None:
    """Replace all of the files or, if one cannot be written or a signal comes, none of them."""
    with ExitStack() as cleaning:
        staged = {path: cleaning.enter_context(_spare_name(path)) for path in files}
        backups = {path: cleaning.enter_context(_spare_name(path)) for path in files}
        for path, content in files.items():
            with writing(path), staged[path].open("xb") as file:
                file.write(content)
                _sync(file)
        with ExitStack() as undoing:
            for path in files:
                undoing.callback(_restore, path, backups[path], os.path.lexists(path))
                with writing(path):
                    with suppress(FileNotFoundError):
                        path.replace(backups[path])
                    staged[path].replace(path)
            undoing.pop_all()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into a UserError that names `path`."""
    try:
        yield
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from error


@contextmanager
def _spare_name(path: Path) -> Iterator[Path]:
    """A hidden name in the same folder, and so on the same disk. Nothing is left under it."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    spare = path.parent / f".{secrets.token_hex(8)}.part"
    with unwinding():
        try:
            yield spare
        finally:
            with suppress(OSError):
                spare.unlink()


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _restore(path: Path, backup: Path, existed: bool) -> None:
    with suppress(OSError):
        if existed:
            backup.replace(path)
        else:
            path.unlink()
