"""Read and write .dnn files. docs/reference/dnn-format.md describes the format.

A file is a preamble, a JSON description, the arrays' bytes and a SHA-256 of all three.
"""

import hashlib
import json
import re
import struct
from pathlib import Path

import msgspec
import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.description import Reader, Writer
from digital_neuron.artifact.migrations import MIGRATIONS
from digital_neuron.artifact.schema import VERSION, Description
from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError

MAGIC = b"\x89DNN\r\n\x1a\n"
MAX_FILE_BYTES = 2**30
MAX_DESCRIPTION_BYTES = 2**24

_PREAMBLE = struct.Struct("<8sIIQ")
"""Magic, version, bytes of description, bytes of arrays."""
_CHECKSUM_BYTES = 32
_NEWER = re.compile(r"Object contains unknown field `(.*?)`|Invalid value ('.*') - at `.*\.kind`")
"""What msgspec says of a sound file that uses something which a later release added."""
_UPGRADE = "upgrade digital-neuron, or compile the model again"


def save(compiled: CompiledNetwork, path: Path) -> None:
    """Write the network. The same network always gives the same bytes."""
    content = to_bytes(compiled)
    description_bytes = _PREAMBLE.unpack_from(content)[2]
    try:
        _check_size(description_bytes, len(content))
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    write_atomically(Path(path), content)


def load(path: Path) -> CompiledNetwork:
    """Read a network, or raise UserError with the reason why the file will not do."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(_PREAMBLE.size)
            size = _declared_size(start)
            content = start + file.read(size - len(start) + 1)
        return from_bytes(content)
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None


def to_bytes(compiled: CompiledNetwork) -> bytes:
    """The content of the network's file."""
    writer = Writer()
    tree = msgspec.to_builtins(writer.record(compiled), enc_hook=np.generic.item)
    description, arrays = json.dumps(tree, separators=(",", ":")).encode(), writer.arrays
    body = _PREAMBLE.pack(MAGIC, VERSION, len(description), len(arrays)) + description + arrays
    return body + hashlib.sha256(body).digest()


def from_bytes(content: bytes) -> CompiledNetwork:
    """The network in a file's content. Raises ValueError."""
    size = _declared_size(content[: _PREAMBLE.size])
    if len(content) < size:
        raise ValueError(f"truncated: it has {len(content):,} of its {size:,} bytes")
    if len(content) > size:
        raise ValueError(f"corrupt: there is data after its {size:,} bytes")
    body = memoryview(content)[:-_CHECKSUM_BYTES]
    if hashlib.sha256(body).digest() != content[-_CHECKSUM_BYTES:]:
        raise ValueError("corrupt: the checksum does not match")
    _, version, description_bytes, _ = _PREAMBLE.unpack_from(content)
    split = _PREAMBLE.size + description_bytes
    try:
        tree = json.loads(content[_PREAMBLE.size : split])
        for older in range(version, VERSION):
            tree = MIGRATIONS[older](tree)
        return Reader(body[split:]).compiled(msgspec.convert(tree, Description))
    except (ValueError, OverflowError, RecursionError) as error:
        if newer := _NEWER.match(str(error)):
            what = f"the key {newer[1]!r}" if newer[1] else f"the kind {newer[2]}"
            complaint = f"it has {what}, which is newer than this release: {_UPGRADE}"
            raise ValueError(complaint) from None
        raise ValueError(f"corrupt: {error}") from None
    except (LookupError, TypeError, AttributeError):
        raise ValueError("corrupt: the description is malformed") from None


def _declared_size(start: bytes) -> int:
    """The file's size according to its preamble."""
    if not start:
        raise ValueError("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("a Git LFS pointer, not the network itself: run `git lfs pull`")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise ValueError("not a .dnn file: make one with `digital-neuron compile`")
    if len(start) < _PREAMBLE.size:
        raise ValueError(f"truncated: it has only {len(start)} bytes")
    _, version, description_bytes, array_bytes = _PREAMBLE.unpack(start)
    if version > VERSION:
        raise ValueError(
            f"format version {version} is newer than this release reads ({VERSION}): {_UPGRADE}"
        )
    if version < 1:
        raise ValueError("corrupt: there is no format version 0")
    size = _PREAMBLE.size + description_bytes + array_bytes + _CHECKSUM_BYTES
    _check_size(description_bytes, size)
    return size


def _check_size(description_bytes: int, size: int) -> None:
    if size > MAX_FILE_BYTES or description_bytes > MAX_DESCRIPTION_BYTES:
        raise ValueError(
            f"too large: {size:,} bytes with a description of {description_bytes:,}; "
            f"the limits are {MAX_FILE_BYTES:,} and {MAX_DESCRIPTION_BYTES:,}"
        )
