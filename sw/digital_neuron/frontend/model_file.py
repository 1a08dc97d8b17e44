"""Read a model's bytes, and an ONNX file with its external data, trusting none of them."""

import math
from collections.abc import Iterator
from pathlib import Path

import onnx
import onnx.inliner
from google.protobuf.message import DecodeError

from digital_neuron.ir.limits import MAX_FILE_BYTES, MAX_NODES, MAX_WEIGHTS, OLDEST_OPSET
from digital_neuron.messages.errors import UserError

STANDARD_DOMAINS = ("", "ai.onnx")

_OTHER_FORMATS = (
    (0, b"version https://git-lfs", "a Git LFS pointer: fetch the real file with `git lfs pull`"),
    (0, b"PK\x03\x04", "a zip archive, as PyTorch and Keras save: export it to ONNX or TFLite"),
    (2, b"PK\x03\x04", "a MediaPipe task bundle: unzip it, and give one of its .tflite files"),
    (0, b"\x80\x02", "a pickle, as older PyTorch saves: export the model to ONNX"),
    (0, b"\x89HDF", "an HDF5 file, as Keras saves: export the model to ONNX or TFLite"),
    (4, b"ORTM", "in onnxruntime's own format: give the ONNX file that it was made from"),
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


def _load_external(tensor: onnx.TensorProto, path: Path, room: int) -> Path:
    """Move a tensor's external data into the tensor, and name the file that held it."""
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
        tensor.raw_data = _read(target, int(numbers.get("offset", 0)), length, room)
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise UserError(f"{path}: its external data {location!r} {error}") from error
    tensor.ClearField("external_data")
    tensor.ClearField("data_location")
    return path.parent / location


def read_bytes(path: Path) -> bytes:
    """The content of a model file, unless it is empty, too large or plainly something else."""
    try:
        if content := _read(path, 0, None, MAX_FILE_BYTES):
            return content
        raise ValueError("is empty")
    except ValueError as error:
        raise UserError(f"{path}: {error}") from error


def is_tflite(path: Path, content: bytes) -> bool:
    """By its content. A file that is named so, and is no model at all, is refused as such."""
    if content.startswith(b"TFL3", 4):
        return True
    if path.suffix.lower() == ".tflite" and not content.startswith(b"\x08"):  # ONNX's first field
        raise UserError(f"{path}: is not a TFLite model, or is corrupt: it lacks the mark TFL3")
    return False


def _parse(path: Path, content: bytes) -> onnx.ModelProto:
    try:
        model = onnx.ModelProto.FromString(content)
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


def read_onnx(path: Path, content: bytes) -> tuple[onnx.ModelProto, list[Path]]:
    """A self-contained model with its local functions inlined, and the files of its data."""
    model = _parse(path, content)
    external, room = set[Path](), MAX_FILE_BYTES - len(content)
    for tensor in _tensors(model):
        if math.prod(tensor.dims) > MAX_WEIGHTS:
            raise UserError(f"{path}: {tensor.name!r} is over the limit of {MAX_WEIGHTS:,} weights")
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            external.add(_load_external(tensor, path, room))
            room -= len(tensor.raw_data)
    return model, sorted(external)
