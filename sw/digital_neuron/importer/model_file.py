"""Read an ONNX file and its external data, trusting neither."""

import math
from collections.abc import Iterator
from pathlib import Path

import onnx
import onnx.inliner
from google.protobuf.message import DecodeError

from digital_neuron.errors import UserError
from digital_neuron.importer.limits import MAX_FILE_BYTES, MAX_NODES, MAX_WEIGHTS, OLDEST_OPSET

STANDARD_DOMAINS = ("", "ai.onnx")

_OTHER_FORMATS = (
    (0, b"version https://git-lfs", "a Git LFS pointer: fetch the real file with `git lfs pull`"),
    (0, b"PK\x03\x04", "a zip archive, as PyTorch and Keras save: export the model to ONNX"),
    (0, b"\x80\x02", "a pickle, as older PyTorch saves: export the model to ONNX"),
    (0, b"\x89HDF", "an HDF5 file, as Keras saves: export the model to ONNX"),
    (4, b"TFL3", "a TensorFlow Lite model: convert it with tf2onnx"),
    (0, b"\x1f\x8b", "a gzip archive: unpack it"),
    (0, b"<!DOCTYPE html", "a web page: download the raw file"),
)


def opset_of(model: onnx.ModelProto) -> int:
    """The version of the standard operators, or 0 if the model names none."""
    return max((o.version for o in model.opset_import if o.domain in STANDARD_DOMAINS), default=0)


def graphs_in(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    """The graph and all the graphs within its nodes."""
    pending = [graph]
    while pending:
        yield (current := pending.pop())
        pending += [a.g for node in current.node for a in node.attribute if a.HasField("g")]


def _tensors(model: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    for graph in graphs_in(model.graph):
        attributes = [a for node in graph.node for a in node.attribute]
        yield from graph.initializer
        yield from (a.t for a in attributes if a.HasField("t"))
        yield from (tensor for a in attributes for tensor in a.tensors)
        for sparse in [*graph.sparse_initializer, *(a.sparse_tensor for a in attributes)]:
            yield from (sparse.values, sparse.indices)


def _read(path: Path, offset: int, length: int | None, room: int) -> bytes:
    """Part of an ordinary file. A ValueError says what is wrong with the file."""
    try:
        if not path.is_file():
            raise ValueError("is not a file" if path.exists() else "does not exist")
        size = path.stat().st_size
        length = size - offset if length is None else length
        with path.open("rb") as file:
            head = file.read(64).lstrip(b"\n")
            # Raw weights may start with any short signature, but not with the first.
            for at, signature, what in _OTHER_FORMATS[: 1 if room < MAX_FILE_BYTES else None]:
                if head.startswith(signature, at):
                    raise ValueError(f"is {what}")
            if min(offset, length) < 0 or offset + length > size:
                raise ValueError(f"is truncated: it has {size:,} of {offset + length:,} bytes")
            if length > room:
                raise ValueError(f"takes the model over the limit of {MAX_FILE_BYTES:,} bytes")
            file.seek(offset)
            return file.read(length)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from error


def _load_external(tensor: onnx.TensorProto, path: Path, room: int) -> int:
    """Move a tensor's external data into the tensor, and return its size."""
    fields = {entry.key: entry.value for entry in tensor.external_data}
    location = fields.get("location", "")
    try:
        target = (path.parent / location).resolve()
        # A model that is itself a link, as in a download cache, has its data beside its target.
        if not any(map(target.is_relative_to, (path.parent.resolve(), path.resolve().parent))):
            raise ValueError("lies outside the model's folder")
        numbers = {key: fields[key] for key in ("offset", "length") if key in fields}
        if not all(number.isdecimal() for number in numbers.values()):
            raise ValueError("has an offset or a length that is not a number")
        length = int(numbers["length"]) if "length" in numbers else None
        data = _read(target, int(numbers.get("offset", 0)), length, room)
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise UserError(f"{path}: its external data {location!r} {error}") from error
    tensor.raw_data = data
    tensor.ClearField("external_data")
    tensor.ClearField("data_location")
    return len(data)


def _parse(path: Path) -> onnx.ModelProto:
    try:
        content = _read(path, 0, None, MAX_FILE_BYTES)
        if not content:
            raise ValueError("is empty")
        model = onnx.ModelProto.FromString(content)
    except ValueError as error:
        raise UserError(f"{path}: {error}") from error
    except DecodeError as error:
        raise UserError(f"{path}: is not an ONNX model, or is truncated or corrupt") from error
    if not model.graph.output or not model.opset_import:
        raise UserError(f"{path}: is not an ONNX model, or is truncated: it has no graph or opset")
    newest = onnx.defs.onnx_opset_version()
    if not OLDEST_OPSET <= opset_of(model) <= newest:
        raise UserError(
            f"{path}: uses opset {opset_of(model)}, and only {OLDEST_OPSET} to {newest} are read"
        )
    if model.functions:
        try:
            model = onnx.inliner.inline_local_functions(model)
        except (onnx.checker.ValidationError, RuntimeError, ValueError) as error:
            raise UserError(f"{path}: its functions cannot be inlined: {error}") from error
    if sum(len(graph.node) for graph in graphs_in(model.graph)) > MAX_NODES:
        raise UserError(f"{path}: is over the limit of {MAX_NODES:,} nodes")
    return model


def external_files(path: Path | str) -> list[Path]:
    """The files in which a model keeps its external data."""
    entries = [entry for tensor in _tensors(_parse(Path(path))) for entry in tensor.external_data]
    return sorted({Path(path).parent / str(e.value) for e in entries if e.key == "location"})


def read_model(path: Path) -> onnx.ModelProto:
    """A self-contained model: external data is read in and local functions are inlined."""
    model = _parse(path)
    room = MAX_FILE_BYTES - path.stat().st_size
    for tensor in _tensors(model):
        if math.prod(tensor.dims) > MAX_WEIGHTS:
            raise UserError(f"{path}: {tensor.name!r} is over the limit of {MAX_WEIGHTS:,} weights")
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            room -= _load_external(tensor, path, room)
    return model
