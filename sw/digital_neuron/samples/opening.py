"""Open a user's data file, gzipped or not, and turn what goes wrong into a message."""

import gzip
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from digital_neuron.messages.errors import UserError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with the bytes of `path` into a UserError."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise UserError(f"{path}: is truncated or corrupt: {error}") from error
    except (RuntimeError, UnicodeError) as error:  # zipfile's, as for an encrypted archive
        raise UserError(f"{path}: cannot be unpacked: {error}") from error
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror or error}") from error


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The content of `path`, unpacked as it is read if gzip takes it for its own."""
    with reading(path):
        if not stat.S_ISREG(path.stat().st_mode):
            raise UserError(f"{path}: is not a regular file")
        with path.open("rb") as file, gzip.open(file) as unpacked:
            try:
                stream, head = cast(IO[bytes], unpacked), unpacked.read(32)
            except gzip.BadGzipFile:
                file.seek(0)
                stream, head = file, file.read(32)
            if not head:
                raise UserError(f"{path}: is empty")
            if head.startswith(b"version https://git-lfs"):
                raise UserError(f"{path}: is a Git LFS pointer, not the data; run `git lfs pull`")
            stream.seek(0)
            yield stream
