"""A compiled network as JSON data and array bytes: the two parts of a .dnn file.

A dataclass is an object with a key for each field. The format grows by fields that have defaults,
which an older file leaves out. Any other change is a new version, with a step in `_UPGRADES`. The
sample files among the tests hold every released version still.
"""

import math
import types
import typing
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork
from dn_models import network

VERSION = 2

_KINDS = {
    "conv": network.Conv,
    "add": network.Add,
    "average_pool": network.AveragePool,
    "max_pool": network.MaxPool,
    "concat": network.Concat,
    "resample": network.Resample,
    "depth_to_space": network.DepthToSpace,
    "gate": network.Gate,
}
_NAMES: dict[type, str] = {layer: name for name, layer in _KINDS.items()}
_DTYPES = {"uint8": "u1", "int8": "i1", "int16": "<i2", "int32": "<i4", "float64": "<f8"}


class NewerFile(ValueError):
    """The file is sound, but uses something that a later release added."""


def describe(value: Any, arrays: bytearray) -> Any:
    """`value` as JSON data, its arrays being appended to `arrays`."""
    if is_dataclass(value):
        kind = {"kind": _NAMES[type(value)]} if type(value) in _NAMES else {}
        return kind | {f.name: describe(getattr(value, f.name), arrays) for f in fields(value)}
    if isinstance(value, bytes):
        return describe(np.frombuffer(value, np.uint8), arrays)
    if isinstance(value, np.ndarray):
        dtype = _narrowest(value)
        arrays += value.astype(_DTYPES[dtype]).tobytes()
        return {"dtype": dtype, "shape": list(value.shape)}
    if isinstance(value, tuple):
        return [describe(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def rebuild(description: Any, arrays: memoryview, version: int) -> CompiledNetwork:
    """The network that a file of this version describes. Raises ValueError."""
    tree = _Arrays(arrays).put_into(description)
    require(isinstance(tree, dict), "the description")
    for older in range(version, VERSION):
        tree = _UPGRADES[older](tree)
    return _build(CompiledNetwork, tree, "the description")


def require(condition: bool, what: str) -> None:
    """Raise ValueError about `what` unless the condition holds."""
    if not condition:
        raise ValueError(f"{what} is malformed")


def _from_version_1(tree: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one output, with no name: the last layer's."""
    try:
        head = {
            "name": "output",
            "tensor": len(tree["network"]["layers"]),
            "port": tree.pop("output"),
            "softmax": tree.pop("softmax"),
        }
        return {"heads": [head], "head_encodings": [tree.pop("output_encoding")]} | tree
    except (KeyError, TypeError):
        raise ValueError("the description is malformed") from None


_UPGRADES: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_version_1}
"""From each older version's description to the next one's."""


def _narrowest(array: NDArray) -> str:
    if array.dtype.kind == "f":
        return "float64"
    low, high = int(array.min()), int(array.max())
    names = ("uint8", "int8", "int16", "int32")
    return next(name for name in names if np.iinfo(name).min <= low <= high <= np.iinfo(name).max)


@cache
def _field_types(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls)


class _Arrays:
    """The arrays' part of a file, which is read in the order of the description's text."""

    def __init__(self, content: memoryview) -> None:
        self._rest = content

    def put_into(self, data: Any, what: str = "the description") -> Any:
        """`data` with each array in the place of its type and shape."""
        if isinstance(data, list):
            return [self.put_into(item, what) for item in data]
        if not isinstance(data, dict):
            return data
        if set(data) == {"dtype", "shape"}:
            return self._next(data["dtype"], _build(tuple[int, ...], data["shape"], what), what)
        return {key: self.put_into(item, key) for key, item in data.items()}

    def _next(self, dtype: Any, shape: tuple[int, ...], what: str) -> NDArray:
        require(dtype in list(_DTYPES) and 1 <= len(shape) <= 4 and min(shape) >= 1, repr(what))
        size = math.prod(shape) * np.dtype(_DTYPES[dtype]).itemsize
        require(size <= len(self._rest), repr(what))
        array = np.frombuffer(self._rest[:size], _DTYPES[dtype]).reshape(shape)
        self._rest = self._rest[size:]
        return array


def _build(wanted: Any, data: Any, what: str) -> Any:
    """`data` as a value of the type `wanted`, to which it is held."""
    origin, arguments = typing.get_origin(wanted), typing.get_args(wanted)
    if origin in (types.UnionType, typing.Union):
        if arguments[-1] is type(None):
            return None if data is None else _build(arguments[0], data, what)
        return _layer(data)
    if isinstance(wanted, type) and is_dataclass(wanted):
        return _record(wanted, data, what)
    if origin is tuple:
        require(isinstance(data, list), what)
        items = arguments[:1] * len(data) if arguments[-1] is ... else arguments
        require(len(items) == len(data), what)
        return tuple(_build(t, item, what) for t, item in zip(items, data, strict=True))
    if origin is Literal:
        require(isinstance(data, str | int) and data in arguments, what)
    elif wanted is float:
        require(type(data) in (int, float) and math.isfinite(data), what)
    elif wanted in (int, bool, str):
        require(type(data) is wanted, what)
    else:
        require(isinstance(data, np.ndarray), what)
        if wanted is bytes:
            return data.tobytes()
        # Integers come back as int32, but for a table's bytes.
        return data.copy() if data.dtype.kind == "f" or what == "table" else data.astype(np.int32)
    return data


def _layer(data: Any) -> network.Layer:
    require(isinstance(data, dict) and isinstance(data.get("kind"), str), "a layer's kind")
    kind = data.pop("kind")
    if kind not in _KINDS:
        raise NewerFile(f"a layer of the kind {kind!r}")
    return _record(_KINDS[kind], data, "a layer")


def _record(cls: type, data: Any, what: str) -> Any:
    require(isinstance(data, dict), what)
    hints = _field_types(cls)
    if unknown := [key for key in data if key not in hints]:
        raise NewerFile(f"the key {unknown[0]!r} in {what}")
    needed = [f.name for f in fields(cls) if f.default is f.default_factory is MISSING]
    require(all(name in data for name in needed), what)
    return cls(**{name: _build(hints[name], value, name) for name, value in data.items()})
