"""Read .npy, .npz and IDX files: the header first, and the values only once it has passed."""

import io
import math
import struct
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.limits import describe_bytes
from digital_neuron.samples.opening import open_bytes, reading

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_CHUNK_BYTES = 1 << 16
_MAX_HEADER_BYTES = 10_000
_MAX_ARCHIVE_ARRAYS = 1000


@dataclass(frozen=True)
class StoredArray:
    """An array still on disk. `member` is its name in an .npz archive, and `source` in messages."""

    path: Path
    member: str | None
    source: str
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    offset: int

    def checked_size(self, max_bytes: int) -> int:
        """The bytes of data, once the header has shown that they are worth reading."""
        _check_numbers(self.source, self.shape, self.dtype)
        size = math.prod(self.shape) * self.dtype.itemsize
        if size > max_bytes:
            raise UserError(
                f"{self.source}: declares {describe_bytes(size)} of data, and the limit is "
                f"{describe_bytes(max_bytes)}"
            )
        return size

    def load(self, max_bytes: int) -> np.ndarray:
        """The values in their own type. A plain file is mapped, not copied."""
        size = self.checked_size(max_bytes)
        with _open(self.path, self.member) as stream:
            if isinstance(stream, io.BufferedReader):
                data = np.memmap(stream, mode="r").view(np.ndarray)[self.offset :]
            else:
                stream.read(self.offset)
                unpacked = bytearray()  # grows as bytes arrive: a header alone claims no memory
                while len(unpacked) <= size and (chunk := stream.read(_CHUNK_BYTES)):
                    unpacked += chunk
                data = np.frombuffer(unpacked, np.uint8)
        if len(data) < size:
            raise UserError(f"{self.source}: is truncated: it has {len(data):,} of {size:,} bytes")
        if len(data) > size:
            raise UserError(f"{self.source}: is corrupt: more data follows its {size:,} bytes")
        return data.view(self.dtype).reshape(self.shape, order="F" if self.is_fortran else "C")


def find_arrays(path: Path) -> dict[str, StoredArray]:
    """The arrays of a file by name, in lower case where that loses none. Other files have none."""
    if lone := _inspect(path, None):
        return {"x": lone}
    try:
        with reading(path), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            members = archive.zip.namelist()
    except ValueError:
        return {}
    names = [one[:-4] for one in members if one.endswith(".npy") and "__MACOSX/" not in one]
    if len(names) > _MAX_ARCHIVE_ARRAYS:
        raise UserError(f"{path}: holds {len(names):,} arrays; stack the samples into one, `x`")
    arrays = {
        name if name.lower() in names else name.lower(): stored
        for name in names
        if (stored := _inspect(path, name))
    }
    if not arrays:
        raise UserError(
            f"{path}: is a zip archive with no array in it; unpack it, or save a spreadsheet as "
            "CSV, and what a PyTorch pickle holds with numpy.save"
        )
    return arrays


def as_array(source: str, data: ArrayLike) -> np.ndarray:
    """Values that were given in memory, checked as those of a file are."""
    try:
        values = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise UserError(f"{source}: is not a regular array: {error}") from error
    _check_numbers(source, values.shape, values.dtype)
    return values


def _check_numbers(source: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        what = "pickled Python objects" if dtype.hasobject else f"{dtype} values"
        raise UserError(f"{source}: holds {what}, not real numbers")
    if min(shape, default=1) <= 0:
        raise UserError(f"{source}: is empty: its shape is {shape}")


@contextmanager
def _open(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    if member is None:
        with open_bytes(path) as stream:
            yield stream
        return
    with reading(path), zipfile.ZipFile(path) as archive:
        entry = archive.getinfo(f"{member}.npy")
        # zipfile unpacks the other methods without a bound on the result.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"{path}: is not compressed as numpy.savez_compressed does it")
        with archive.open(entry) as stream:
            yield stream


def _inspect(path: Path, member: str | None) -> StoredArray | None:
    """None for a file of another format."""
    source = str(path) if member is None else f"{path} (array {member!r})"
    with _open(path, member) as stream:
        head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    try:
        header = _idx_header(head) or _npy_header(head)
        if not header and member:
            raise ValueError("named as an array, and is none")
    except (ValueError, TypeError, SyntaxError, struct.error, tokenize.TokenError) as error:
        raise UserError(f"{source}: has a truncated or corrupt header") from error
    return header and StoredArray(path, member, source, *header, head.tell())


_Header = tuple[tuple[int, ...], bool, np.dtype]


def _idx_header(head: IO[bytes]) -> _Header | None:
    zero, code, rank = struct.unpack(">HBB", head.read(4).ljust(4))
    if zero or code not in _IDX_TYPES:
        return None
    return struct.unpack(f">{rank}I", head.read(4 * rank)), False, np.dtype(_IDX_TYPES[code])


def _npy_header(head: IO[bytes]) -> _Header | None:
    head.seek(0)
    try:
        major, _ = npy.read_magic(head)
    except ValueError:
        return None
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # about files written by Python 2
        return read(head)
