"""Read the subgraphs of a TFLite file into plain data, trusting none of its offsets."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from digital_neuron.frontend.tflite.sparse import densify
from digital_neuron.frontend.view import Grid
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array

MAX_RANK = 8
MAX_TENSORS = 4 * limits.MAX_NODES
ABSENT = -1
"""The number of an optional input that is left out."""

_VERSION = 3
_KINDS = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
_TYPES = {code: name for name, code in vars(schema.TensorType).items() if name.isupper()}
_NUMBERS = "float16 float32 float64 int8 int16 int32 int64 uint8 uint16 uint32 bool"
_DTYPES = {name.upper(): np.dtype(name) for name in _NUMBERS.split()} | {"INT4": np.dtype(np.int8)}


class Unreadable(Exception):
    """Why the bytes are not a TFLite model that can be read. It follows the file's name."""


class Corrupt(Unreadable):
    def __init__(self, sign: str) -> None:
        super().__init__(f"is truncated or corrupt: {sign}")


@dataclass(frozen=True, eq=False)
class Quantisation:
    """real = (integer - zero) * scale, with one of each or one a channel, shaped to broadcast."""

    scale: Array
    zero: Array


@dataclass(frozen=True, eq=False)
class Tensor:
    name: str
    type_name: str
    """As the schema spells it, such as INT8."""
    shape: tuple[int, ...]
    dynamic_axes: tuple[int, ...]
    quantisation: Quantisation | None
    """Of an integer of up to 16 bits. A wider one is an index, or a bias on its layer's scale."""
    data: Array | None
    is_pruned: bool
    """Whether the file stores only the values that are not zero. `data` has them all."""
    is_variable: bool = False
    """Whether a cell keeps its state in it."""

    @property
    def dtype(self) -> np.dtype:
        """Floats stand in for a type that is not read."""
        return _DTYPES.get(self.type_name, np.dtype(np.float32))

    def check_type(self) -> None:
        if self.type_name not in (*_DTYPES, "RESOURCE"):
            raise Refusal(f"{self.name!r} has the type {self.type_name}, which is not read")
        if self.type_name == "INT4" and self.data is None:
            raise Refusal(f"{self.name!r} has the type INT4, which is read only in weights")

    @property
    def grid(self) -> Grid | None:
        """The levels of a tensor that is quantised with one scale."""
        if self.quantisation is None or self.quantisation.scale.size > 1:
            return None
        scale, zero, ends = self.quantisation.scale, self.quantisation.zero, np.iinfo(self.dtype)
        return Grid(float(scale), float(zero), ends.min, ends.max)

    def real(self, stored: Array) -> Array:
        """The values that some of the tensor's stored numbers stand for."""
        if self.quantisation is None:
            return stored.astype(np.float32) if stored.dtype.kind == "f" else stored
        return np.asarray((stored - self.quantisation.zero) * self.quantisation.scale, np.float32)

    def stored(self, values: Array) -> Array:
        """The integers that are nearest to real values, in a tensor that is quantised."""
        assert self.quantisation is not None
        scale, zero, ends = self.quantisation.scale, self.quantisation.zero, np.iinfo(self.dtype)
        stored = np.rint(np.nan_to_num(values / scale)) + zero  # An empty channel has no scale.
        return np.asarray(stored.clip(ends.min, ends.max), self.dtype)


@dataclass(frozen=True, eq=False)
class Operator:
    kind: str
    """The name of a built-in operator, such as CONV_2D, or of a custom one."""
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    options: Mapping[str, Any]
    """By the names in LiteRT's schema module."""
    custom_options: bytes = b""
    intermediates: tuple[int, ...] = ()
    """Tensors that only state the scales within an integer cell."""


@dataclass(frozen=True, eq=False)
class Subgraph:
    """Operators in the order in which they run. They name tensors by number."""

    tensors: tuple[Tensor, ...]
    operators: tuple[Operator, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    called: Mapping[int, "Subgraph"] = field(default_factory=dict)
    """The file's subgraphs that some operator runs, by number."""
    aliases: tuple[Mapping[str, int], ...] = ({}, {})
    """The names that the file's signature gives to the inputs, and to the outputs."""


class _Reader:
    def __init__(self, content: bytes) -> None:
        self.content = content
        self.model = schema.Model.GetRootAs(content)
        self.weights = 0
        # Tables may share a vector, so a small file could otherwise ask for endless copying.
        self.budget = 4 * len(content) + (1 << 20)

    def charge(self, length: int) -> None:
        self.budget -= length
        if self.budget < 0:
            raise Corrupt("its tables overlap")

    def text(self, raw: bytes | None) -> str:
        self.charge(len(raw or b""))
        return (raw or b"").decode(errors="replace")

    def vector(self, table: Any, field: str) -> Array:
        """The generated accessors give 0 for a vector that is left out."""
        values = getattr(table, f"{field}AsNumpy")()
        values = values if isinstance(values, np.ndarray) else np.zeros(0, np.uint8)
        self.charge(values.size)
        return values

    def numbers(self, table: Any, field: str, count: int, least: int = 0) -> tuple[int, ...]:
        numbers = tuple(self.vector(table, field).tolist())
        if not all(least <= number < count for number in numbers):
            raise Corrupt("it refers to a tensor that does not exist")
        return numbers

    def buffer(self, number: int) -> bytes | Array:
        if number == 0:
            return b""
        if number >= self.model.BuffersLength():
            raise Corrupt("it refers to a buffer that does not exist")
        buffer = self.model.Buffers(number)
        if buffer.Offset() > 1:  # Large models keep their data after the flatbuffer.
            return np.frombuffer(self.content, np.uint8, buffer.Size(), buffer.Offset())
        return buffer.DataAsNumpy() if buffer.DataLength() else b""

    def data(self, table: Any, name: str, kind: str, shape: tuple[int, ...]) -> Array | None:
        raw, size = self.buffer(table.Buffer()), math.prod(shape)
        if kind not in _DTYPES or (size and not len(raw)):
            return None
        self.weights += size
        if self.weights > limits.MAX_WEIGHTS:
            raise Unreadable(f"is over the limit of {limits.MAX_WEIGHTS:,} weights")
        values: Array = np.frombuffer(raw, _DTYPES[kind], len(raw) // _DTYPES[kind].itemsize)
        if kind == "INT4":
            values = np.stack([values << 4 >> 4, values >> 4], axis=1).ravel()
        if table.Sparsity() is not None:
            try:
                return densify(table.Sparsity(), values, shape)
            except (ValueError, IndexError) as error:
                raise Corrupt(f"the sparse indices of {name!r} do not fit its shape") from error
        if values.size < size:
            raise Corrupt(f"{name!r} has {values.size:,} of its {size:,} values")
        return values[:size].reshape(shape)

    def quantisation(self, table: Any, name: str, shape: tuple[int, ...]) -> Quantisation | None:
        if table is None:
            return None
        if table.DetailsType():
            raise Unreadable(
                f"quantises {name!r} in blocks or in a way of its own, which is not read"
            )
        scale, zero = self.vector(table, "Scale"), self.vector(table, "ZeroPoint")
        if not np.isfinite(scale).all() or (scale < 0).any():
            raise Corrupt(f"a scale of {name!r} is negative or not a number")
        if not scale.any():
            return None
        axis = table.QuantizedDimension() if len(shape) > 1 else 0
        if scale.size > 1 and not (0 <= axis < len(shape) and shape[axis] == scale.size):
            raise Corrupt(f"{name!r} has {scale.size:,} scales, and its shape is {list(shape)}")
        if zero.size not in (0, 1, scale.size):
            raise Corrupt(f"{name!r} has {scale.size:,} scales and {zero.size:,} zero points")
        scale = scale.reshape((-1,) + (1,) * (len(shape) - 1 - axis) if scale.size > 1 else ())
        return Quantisation(scale, np.resize(zero, scale.shape).astype(np.float32))

    def tensor(self, table: Any, number: int) -> Tensor:
        name = self.text(table.Name()) or f"tensor {number}"
        shape = tuple(self.vector(table, "Shape").tolist())
        if len(shape) > MAX_RANK or min(shape, default=0) < 0:
            raise Corrupt(f"{name!r} has a negative size, or more than {MAX_RANK} axes")
        signature = self.vector(table, "ShapeSignature")[: len(shape)]
        dynamic = tuple(np.flatnonzero(signature < 0).tolist())
        kind = _TYPES.get(table.Type(), str(table.Type()))
        is_narrow = kind in ("INT4", "INT8", "UINT8", "INT16", "UINT16")
        quantisation = self.quantisation(table.Quantization(), name, shape) if is_narrow else None
        data, is_pruned = self.data(table, name, kind, shape), table.Sparsity() is not None
        return Tensor(
            name, kind, shape, dynamic, quantisation, data, is_pruned, bool(table.IsVariable())
        )

    def operator(self, table: Any, tensors: int) -> Operator:
        if table.OpcodeIndex() >= self.model.OperatorCodesLength():
            raise Corrupt("it refers to an operator code that does not exist")
        code = self.model.OperatorCodes(table.OpcodeIndex())
        # Codes above 127 came with a wider field, and older files fill only the narrow one.
        number = max(code.BuiltinCode(), code.DeprecatedBuiltinCode())
        kind = _KINDS.get(number, f"operator {number}")
        options = schema.BuiltinOptionsCreator(table.BuiltinOptionsType(), table.BuiltinOptions())
        return Operator(
            self.text(code.CustomCode()) if kind == "CUSTOM" else kind,
            self.numbers(table, "Inputs", tensors, ABSENT),
            self.numbers(table, "Outputs", tensors),
            vars(options) if options else {},
            self.vector(table, "CustomOptions").tobytes(),
            self.numbers(table, "Intermediates", tensors),
        )

    def aliases(self, side: str) -> dict[str, int]:
        names = {}
        for signature in map(self.model.SignatureDefs, range(self.model.SignatureDefsLength())):
            count = 0 if signature.SubgraphIndex() else getattr(signature, f"{side}Length")()
            self.charge(1 + count)
            for entry in map(getattr(signature, side), range(count)):
                names[self.text(entry.Name())] = entry.TensorIndex()
        return names

    def main(self) -> Subgraph:
        if self.model.Version() != _VERSION:
            raise Corrupt(f"its schema is version {self.model.Version()}, not {_VERSION}")
        if not self.model.SubgraphsLength():
            raise Corrupt("it has no graph")
        called: dict[int, Subgraph] = {}
        pending = [main := self.subgraph(0, called)]
        if not main.inputs or not main.outputs:
            raise Corrupt("it has no input or no output")
        while pending:
            for operator in pending.pop().operators:
                for name, number in operator.options.items():
                    is_call = name.endswith("SubgraphIndex") and number not in called
                    if is_call and 0 < number < self.model.SubgraphsLength():
                        called[number] = self.subgraph(number, called)
                        pending.append(called[number])
        return replace(main, aliases=(self.aliases("Inputs"), self.aliases("Outputs")))

    def subgraph(self, index: int, called: Mapping[int, Subgraph]) -> Subgraph:
        table = self.model.Subgraphs(index)
        tensors, operators = table.TensorsLength(), table.OperatorsLength()
        if 4 * (tensors + operators) > len(self.content):
            raise Corrupt("it counts more tensors and operators than it has room for")
        if operators > limits.MAX_NODES or tensors > MAX_TENSORS:
            raise Unreadable(
                f"is over the limit of {limits.MAX_NODES:,} operators and {MAX_TENSORS:,} tensors"
            )
        self.charge(tensors + operators)
        return Subgraph(
            tuple(self.tensor(table.Tensors(number), number) for number in range(tensors)),
            tuple(self.operator(table.Operators(number), tensors) for number in range(operators)),
            self.numbers(table, "Inputs", tensors),
            self.numbers(table, "Outputs", tensors),
            called,
        )


def read_subgraph(content: bytes) -> Subgraph:
    """The first subgraph, which is the one that an interpreter runs."""
    try:
        return _Reader(content).main()
    except (struct.error, ValueError, TypeError, IndexError, OverflowError) as error:
        raise Corrupt("it points beyond its end") from error
