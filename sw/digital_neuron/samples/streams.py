"""Open a user's data file, gzipped or not, and tell its format from its first bytes."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Literal

from digital_neuron.messages.errors import UserError

Format = Literal["npy", "npz", "idx", "image", "text"]

_GZIP = b"\x1f\x8b"
_IDX = tuple(bytes([0, 0, code]) for code in (0x08, 0x09, 0x0B, 0x0C, 0x0D, 0x0E))
_SIGNATURES: tuple[tuple[tuple[bytes, ...], Format], ...] = (
    ((b"\x93NUMPY",), "npy"),
    ((b"PK\x03\x04", b"PK\x05\x06"), "npz"),
    ((b"\x89PNG", b"\xff\xd8\xff"), "image"),
    (_IDX, "idx"),
)
_REFUSED: tuple[tuple[tuple[bytes, ...], str], ...] = (
    ((b"version https://git-lfs",), "is a Git LFS pointer, not the data; run `git lfs pull`"),
    (
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "is a Python pickle, which is never loaded; save the array with numpy.save",
    ),
    ((b"\x89HDF",), "is an HDF5 file; save the array with numpy.save"),
    ((b"\xd0\xcf\x11\xe0",), "is a spreadsheet; save it as CSV"),
    ((b"GIF8", b"II*\0", b"MM\0*", b"RIFF"), "is not PNG, JPEG or BMP; convert it"),
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with the bytes of `path` into a UserError."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise UserError(f"{path}: is truncated or corrupt: {error}") from error
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror or error}") from error


def is_gzipped(path: Path) -> bool:
    """Whether the content is gzip, whatever the name says."""
    with reading(path), path.open("rb") as file:
        return file.read(2) == _GZIP


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedIOBase]:
    """The content of `path`, unpacked as it is read."""
    with reading(path), gzip.open(path) if is_gzipped(path) else path.open("rb") as stream:
        yield stream


def detect_format(path: Path) -> Format:
    """The format of a file by its content. Names often lie, and IDX files have no extension."""
    with reading(path):
        path.stat()
    if not path.is_file():
        raise UserError(f"{path}: is not a regular file")
    with open_bytes(path) as stream:
        head = stream.read(32)
    if not head:
        raise UserError(f"{path}: is empty")
    for signatures, reason in _REFUSED:
        if head.startswith(signatures):
            raise UserError(f"{path}: {reason}")
    for signatures, name in _SIGNATURES:
        if head.startswith(signatures):
            return name
    # Text can begin with "BM" too, but then the reserved field of the header is not zero.
    return "image" if head[:2] == b"BM" and head[6:10] == bytes(4) else "text"
