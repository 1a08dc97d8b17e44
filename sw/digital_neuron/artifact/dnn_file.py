"""Read and write .dnn files. docs/reference/dnn-format.md describes the format.

A file is a preamble, a JSON description, the arrays' bytes and a SHA-256 of all three.
"""

import hashlib
import json
import math
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork, Encoding
from digital_neuron.artifact.dnn_description import VERSION, NewerFile, describe, rebuild, require
from digital_neuron.files.atomic import write_atomically
from digital_neuron.ir.graph import Port
from digital_neuron.messages.errors import UserError
from dn_models import validate
from dn_models.window import Shape

MAGIC = b"\x89DNN\r\n\x1a\n"
MAX_FILE_BYTES = 2**30
MAX_DESCRIPTION_BYTES = 2**24
MAX_KNOTS = 1024

_PREAMBLE = struct.Struct("<8sIIQ")
"""Magic, version, bytes of description, bytes of arrays."""
_CHECKSUM_BYTES = 32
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
    arrays = bytearray()
    tree = describe(compiled, arrays)
    description = json.dumps(tree, separators=(",", ":"), allow_nan=False).encode()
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
        compiled = rebuild(tree, body[split:], version)
        _check(compiled)
    except NewerFile as error:
        raise ValueError(f"it has {error}, which is newer than this release: {_UPGRADE}") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"corrupt: {error}") from None
    return compiled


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


def _check(compiled: CompiledNetwork) -> None:
    """Hold the parts to each other, so that nothing fails later and more obscurely."""
    network, heads = compiled.network, compiled.heads
    validate.check(network)
    _check_end(compiled.input, compiled.input_encoding, network.shapes[0], "the input")
    _check_curve(compiled.input_encoding.curve)
    require(tuple(head.tensor for head in heads) == network.outputs, "heads")
    require(len({head.name for head in heads}) == len(heads), "heads")
    require(len(compiled.head_encodings) == len(heads), "head_encodings")
    for head, encoding in zip(heads, compiled.head_encodings, strict=True):
        _check_end(head.port, encoding, network.shapes[head.tensor], "an output")
        by_channel = encoding.scale.ndim == encoding.offset.ndim == 1
        require(by_channel and encoding.curve is None, "an output's encoding")
        if head.softmax is not None:
            axes, legal = head.softmax.axes, range(len(head.port.shape))
            require(len(set(axes)) == len(axes) and set(axes) <= set(legal), "softmax")
    compiled.preprocessing.check(compiled.input.shape)
    compiled.quality.check(network)
    if compiled.tail is not None:
        compiled.tail.check({head.name: head.port.shape for head in heads})


def _check_end(port: Port, encoding: Encoding, shape: Shape, what: str) -> None:
    size = math.prod(shape)
    require(len(port.shape) <= 16 and all(length >= 1 for length in port.shape), f"{what}'s shape")
    require(port.order.dtype.kind == "i" and port.order.shape == (size,), f"{what}'s order")
    require(math.prod(port.shape) == size, f"{what}'s shape")
    require(np.array_equal(np.sort(port.order), np.arange(size)), f"{what}'s order")
    for array in (encoding.scale, encoding.offset):
        fits = array.shape in (shape[2:], shape)
        require(fits and bool(np.isfinite(array).all()), f"{what}'s encoding")
    require(bool(encoding.scale.all()) and 0 <= encoding.zero <= 255, f"{what}'s encoding")


def _check_curve(curve: NDArray[np.float64] | None) -> None:
    if curve is not None:
        require(curve.ndim == len(curve) == 2 <= curve.shape[1] <= MAX_KNOTS, "curve")
        require(bool(np.isfinite(curve).all() and (np.diff(curve[0]) > 0).all()), "curve")
