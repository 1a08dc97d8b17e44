"""Read .npy, .npz and IDX files: the header first, and the values only once it has passed."""

import math
import struct
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, cast

import numpy as np
from numpy.lib import format as npy

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.limits import describe_bytes
from digital_neuron.samples.streams import is_gzipped, open_bytes, reading

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_CHUNK_BYTES = 1 << 20
_MAX_HEADER_BYTES = 10_000
_MAX_ARCHIVE_ARRAYS = 1000


@dataclass(frozen=True)
class StoredArray:
    """An array still on disk. `member` is its name in an .npz archive."""

    path: Path
    member: str | None
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    offset: int

    @property
    def source(self) -> str:
        """What a message calls this array."""
        return _source(self.path, self.member)

    def load(self, max_bytes: int) -> np.ndarray:
        """The values in their own type. A plain file is mapped, not copied."""
        size = self.checked_size(max_bytes)
        if self.member is None and not is_gzipped(self.path):
            self._check_length(self.path.stat().st_size - self.offset, size)
            with reading(self.path):
                data = np.memmap(self.path, np.uint8, "r", self.offset, size).view(np.ndarray)
        else:
            data = self._unpack(size)
        return data.view(self.dtype).reshape(self.shape, order=self.order)

    def checked_size(self, max_bytes: int) -> int:
        """The bytes of data, once the header has shown that they are worth reading."""
        if self.dtype.hasobject:
            raise UserError(
                f"{self.source}: holds pickled Python objects, which are never loaded; "
                "save one numeric array"
            )
        if self.dtype.kind not in "biuf":
            raise UserError(f"{self.source}: holds {self.dtype} values, not real numbers")
        if min(self.shape, default=1) <= 0:
            raise UserError(f"{self.source}: is empty: its shape is {self.shape}")
        size = math.prod(self.shape) * self.dtype.itemsize
        if size > max_bytes:
            raise UserError(
                f"{self.source}: declares {describe_bytes(size)} of data, and the limit is "
                f"{describe_bytes(max_bytes)}"
            )
        return size

    def _unpack(self, size: int) -> np.ndarray:
        # Growing the buffer as bytes arrive means that a header alone can claim no memory.
        data = bytearray()
        with _open(self.path, self.member) as stream:
            stream.read(self.offset)
            while len(data) <= size and (chunk := stream.read(_CHUNK_BYTES)):
                data += chunk
        self._check_length(len(data), size)
        return np.frombuffer(data, np.uint8)

    def _check_length(self, found: int, declared: int) -> None:
        if found < declared:
            raise UserError(
                f"{self.source}: is truncated: it has {found:,} of {declared:,} bytes of data"
            )
        if found > declared:
            raise UserError(
                f"{self.source}: is corrupt: more data follows the {declared:,} bytes that its "
                "header declares"
            )


def inspect_array(path: Path, member: str | None = None) -> StoredArray:
    """Read the header of an .npy or IDX file, or of one member of an .npz archive."""
    with _open(path, member) as stream:
        try:
            magic = stream.read(4)
            is_npy = magic == b"\x93NUM"
            shape, dtype, order = _npy_header(stream) if is_npy else _idx_header(magic, stream)
        except (ValueError, TypeError, SyntaxError, struct.error, tokenize.TokenError) as error:
            raise UserError(
                f"{_source(path, member)}: has a truncated or corrupt header"
            ) from error
        return StoredArray(path, member, shape, dtype, order, stream.tell())


def inspect_archive(path: Path) -> dict[str, StoredArray]:
    """The arrays of an .npz archive by name."""
    with reading(path), _archive(path) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise UserError(f"{path}: is a spreadsheet; save it as CSV")
    if any(name.endswith("data.pkl") for name in names):
        raise UserError(
            f"{path}: is a PyTorch pickle, which is never loaded; save the array with numpy.save"
        )
    members = [name for name in names if name.endswith(".npy") and "__MACOSX/" not in name]
    if not members:
        raise UserError(f"{path}: is a zip archive with no array in it; unpack it first")
    if len(members) > _MAX_ARCHIVE_ARRAYS:
        raise UserError(f"{path}: holds {len(members):,} arrays; stack the samples into one, `x`")
    return {name.removesuffix(".npy"): inspect_array(path, name) for name in members}


def _source(path: Path, member: str | None) -> str:
    return str(path) if member is None else f"{path} (array {member.removesuffix('.npy')!r})"


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    if is_gzipped(path):
        raise UserError(f"{path}: is an archive inside gzip; unpack it with gunzip first")
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (RuntimeError, UnicodeError) as error:  # encrypted, or an unknown method
        raise UserError(f"{path}: cannot be unpacked: {error}") from error


@contextmanager
def _open(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    if member is None:
        with open_bytes(path) as stream:
            yield cast(IO[bytes], stream)
        return
    with reading(path), _archive(path) as archive:
        # zipfile unpacks the other methods without a bound on the result.
        if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"{path}: is not compressed as numpy.savez_compressed does it")
        with archive.open(member) as file:
            yield file


_Header = tuple[tuple[int, ...], np.dtype, Literal["C", "F"]]


def _npy_header(stream: IO[bytes]) -> _Header:
    _, major, _ = struct.unpack("2sBB", stream.read(4))
    length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if major not in (1, 2, 3) or length > _MAX_HEADER_BYTES:
        raise ValueError("not a header that NumPy writes")
    stream.seek(8)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # about files written by Python 2
        shape, fortran, dtype = read(stream)
    return shape, dtype, "F" if fortran else "C"


def _idx_header(magic: bytes, stream: IO[bytes]) -> _Header:
    zero, code, rank = struct.unpack(">HBB", magic)
    if zero or code not in _IDX_TYPES or not 1 <= rank <= 8:
        raise ValueError("not an IDX header")
    return struct.unpack(f">{rank}I", stream.read(4 * rank)), np.dtype(_IDX_TYPES[code]), "C"
