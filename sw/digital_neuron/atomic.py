"""Write a file so that a reader sees the old content or the new, never a part."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from digital_neuron.errors import UserError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content` (text as UTF-8), making its folder if need be."""
    with replacing(path) as write:
        write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that appends to what will replace `path`, unless the block raises."""
    partial = path.parent / f".{secrets.token_hex(8)}.part"
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("xb")

    def write(data: bytes) -> None:
        with _writing(path):
            file.write(data)

    try:
        yield write
        with _writing(path):
            file.flush()
            os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):  # On a full disk, closing tries the failed write again.
            file.close()
        partial.unlink(missing_ok=True)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from error
