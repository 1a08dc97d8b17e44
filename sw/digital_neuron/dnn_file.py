"""Read and write .dnn files. docs/dnn-format.md describes the format.

A file is a preamble, a JSON description, the arrays' bytes and a SHA-256 of all three. The
description mirrors the dataclasses of `CompiledNetwork`, so renaming a field there changes the
format: the sample file among the tests holds version 1 still.
"""

import hashlib
import json
import math
import struct
import types
import typing
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from digital_neuron.atomic import write_atomically
from digital_neuron.compiled import CompiledNetwork, Encoding, Preprocessing
from digital_neuron.errors import UserError
from digital_neuron.graph import Port
from dn_models import validate
from dn_models.network import Add, AveragePool, Concat, Conv, MaxPool
from dn_models.window import Shape

MAGIC = b"\x89DNN\r\n\x1a\n"
VERSION = 1
MAX_FILE_BYTES = 2**30
MAX_DESCRIPTION_BYTES = 2**24

_PREAMBLE = struct.Struct("<8sIIQ")
"""Magic, version, bytes of description, bytes of arrays."""
_CHECKSUM_BYTES = 32
_KINDS = {
    "conv": Conv,
    "add": Add,
    "average_pool": AveragePool,
    "max_pool": MaxPool,
    "concat": Concat,
}
_NAMES: dict[type, str] = {layer: name for name, layer in _KINDS.items()}
_DTYPES = {"uint8": "u1", "int8": "i1", "int16": "<i2", "int32": "<i4", "float64": "<f8"}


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
    tree = _describe(compiled, arrays)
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
    split = _PREAMBLE.size + _PREAMBLE.unpack_from(content)[2]
    try:
        tree = json.loads(content[_PREAMBLE.size : split])
        compiled = _Reader(body[split:]).build(CompiledNetwork, tree, "the description")
        _check(compiled)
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
            f"format version {version} is newer than this release reads ({VERSION}): "
            "upgrade digital-neuron, or compile the model again"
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


def _describe(value: Any, arrays: bytearray) -> Any:
    """`value` as JSON data, its arrays being appended to `arrays`."""
    if is_dataclass(value):
        kind = {"kind": _NAMES[type(value)]} if type(value) in _NAMES else {}
        return kind | {f.name: _describe(getattr(value, f.name), arrays) for f in fields(value)}
    if isinstance(value, np.ndarray):
        dtype = _narrowest(value)
        arrays += value.astype(_DTYPES[dtype]).tobytes()
        return {"dtype": dtype, "shape": list(value.shape)}
    if isinstance(value, tuple):
        return [_describe(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _narrowest(array: NDArray) -> str:
    if array.dtype.kind == "f":
        return "float64"
    low, high = int(array.min()), int(array.max())
    names = ("uint8", "int8", "int16", "int32")
    return next(name for name in names if np.iinfo(name).min <= low <= high <= np.iinfo(name).max)


@cache
def _field_types(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls)


class _Reader:
    """Builds dataclasses from JSON data, holding each value to its field's annotation."""

    def __init__(self, arrays: memoryview) -> None:
        self._arrays = arrays

    def build(self, wanted: Any, data: Any, what: str) -> Any:
        origin, arguments = typing.get_origin(wanted), typing.get_args(wanted)
        if origin in (types.UnionType, typing.Union):
            return self._one_of(arguments, data, what)
        if isinstance(wanted, type) and is_dataclass(wanted):
            hints = _field_types(wanted)
            _require(isinstance(data, dict) and set(data) == set(hints), what)
            return wanted(**{name: self.build(hints[name], data[name], name) for name in hints})
        if origin is tuple:
            _require(isinstance(data, list), what)
            items = arguments[:1] * len(data) if arguments[-1] is ... else arguments
            _require(len(items) == len(data), what)
            return tuple(self.build(t, item, what) for t, item in zip(items, data, strict=True))
        if origin is Literal:
            _require(data in arguments, what)
        elif wanted is float:
            _require(type(data) in (int, float) and math.isfinite(data), what)
        elif wanted in (int, bool, str):
            _require(type(data) is wanted, what)
        else:
            return self._array(data, what)
        return data

    def _one_of(self, choices: tuple[Any, ...], data: Any, what: str) -> Any:
        """An optional value, or else a layer."""
        if choices[-1] is type(None):
            return None if data is None else self.build(choices[0], data, what)
        _require(isinstance(data, dict) and data.get("kind") in list(_KINDS), "a layer's kind")
        layer = {name: value for name, value in data.items() if name != "kind"}
        return self.build(_KINDS[data["kind"]], layer, "a layer")

    def _array(self, data: Any, what: str) -> NDArray:
        """The next array. Integers come back as int32, but for a table's bytes."""
        _require(isinstance(data, dict) and set(data) == {"dtype", "shape"}, what)
        _require(data["dtype"] in list(_DTYPES), what)
        shape = self.build(tuple[int, ...], data["shape"], what)
        _require(1 <= len(shape) <= 4 and min(shape) >= 1, what)
        dtype = np.dtype(_DTYPES[data["dtype"]])
        size = math.prod(shape) * dtype.itemsize
        _require(size <= len(self._arrays), what)
        array = np.frombuffer(self._arrays[:size], dtype).reshape(shape)
        self._arrays = self._arrays[size:]
        return array.copy() if dtype.kind == "f" or what == "table" else array.astype(np.int32)


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is malformed")


def _check(compiled: CompiledNetwork) -> None:
    """Hold the parts to each other, so that nothing fails later and more obscurely."""
    network, quality = compiled.network, compiled.quality
    validate.check(network)
    _check_end(compiled.input, compiled.input_encoding, network.shapes[0], "the input")
    _check_end(compiled.output, compiled.output_encoding, network.shapes[-1], "the output")
    _check_preprocessing(compiled.preprocessing, compiled.input.shape)
    if compiled.softmax is not None:
        axes, legal = compiled.softmax.axes, range(len(compiled.output.shape))
        _require(len(set(axes)) == len(axes) and set(axes) <= set(legal), "softmax")
    layers = range(len(network.layers))
    _require(len(quality.layer_errors) == len(layers), "layer_errors")
    _require(all(index in layers for index in quality.two_pass_layers), "two_pass_layers")


def _check_end(port: Port, encoding: Encoding, shape: Shape, what: str) -> None:
    size = math.prod(shape)
    _require(len(port.shape) <= 16 and all(length >= 1 for length in port.shape), f"{what}'s shape")
    _require(port.order.dtype.kind == "i" and port.order.shape == (size,), f"{what}'s order")
    _require(math.prod(port.shape) == size, f"{what}'s shape")
    _require(np.array_equal(np.sort(port.order), np.arange(size)), f"{what}'s order")
    for array in (encoding.scale, encoding.offset):
        _require(array.shape == shape[2:] and bool(np.isfinite(array).all()), f"{what}'s encoding")
    _require(bool(encoding.scale.all()) and 0 <= encoding.zero <= 255, f"{what}'s encoding")


def _check_preprocessing(preprocessing: Preprocessing, shape: tuple[int, ...]) -> None:
    sample = shape or (1,)
    _require(0 <= preprocessing.axis < len(sample) and all(preprocessing.std), "preprocessing")
    for values in (preprocessing.mean, preprocessing.std):
        _require(len(values) in (1, sample[preprocessing.axis]), "preprocessing")
