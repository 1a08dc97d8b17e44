"""Between a compiled network and its description, whose records have the same keys."""

from dataclasses import dataclass, field
from math import prod
from typing import Any, get_args

import numpy as np
from msgspec import Struct

from digital_neuron.artifact import schema
from digital_neuron.artifact.compiled import CompiledNetwork, InputRecord
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.artifact.records import CalibrationRecord, Quality
from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.tensor import Array, Tensor
from digital_neuron.quantise.encoding import Encoding
from dn_models import network, validate
from dn_models.window import Window

_CLASSES: dict[type[Struct], type] = {
    schema.Description: CompiledNetwork,
    **{
        getattr(schema, cls.__name__): cls
        for cls in (
            *(network.Network, network.Requant, Window, Preprocessing, Host, Tensor, Encoding),
            *get_args(network.Layer),
            *(Quality, CalibrationRecord, InputRecord),
            *(ops.Rearrange, ops.Curve, ops.Quantise, ops.Dequantise, ops.Softmax, ops.Tail),
        )
    },
}
_RECORDS = {cls: record for record, cls in _CLASSES.items()}
_MOST_ORDERED = 2**28
"""The elements of all orders together. A few bytes of description can ask for any number."""
_MOST_REPEATED = 2**28
"""The same for the elements of arrays that are used again. Each use takes the scheduler's time."""


@dataclass
class Writer:
    """Makes records, and gathers their `arrays`. Equal arrays are stored once."""

    arrays: bytearray = field(default_factory=bytearray)
    _offsets: dict[tuple[str, tuple[int, ...], bytes], int] = field(default_factory=dict)
    _repeated: int = 0

    def record(self, value: Any, **given: Any) -> Any:
        if isinstance(value, Graph):
            return self._graph(value)
        if isinstance(value, ops.Rearrange):
            given["order"] = self._order(value.order)
        if record := _RECORDS.get(type(value)):
            keys = (key for key in record.__struct_fields__ if key not in given)
            return record(**{key: self.record(getattr(value, key)) for key in keys}, **given)
        if isinstance(value, np.ndarray | bytes):
            return self._array(np.frombuffer(value, "u1") if isinstance(value, bytes) else value)
        return tuple(map(self.record, value)) if isinstance(value, tuple) else value

    def _graph(self, graph: Graph) -> schema.Graph:
        def numbers(tensors: tuple[Tensor, ...]) -> tuple[int, ...]:
            return tuple(graph.numbers[tensor] for tensor in tensors)

        inputs = self.record(graph.inputs)
        steps = tuple(self.record(each, inputs=numbers(each.inputs)) for each in graph.operations)
        return schema.Graph(inputs, steps, numbers(graph.outputs))

    def _array(self, array: Array) -> Any:
        dtype = "float64"
        if array.dtype.kind != "f":
            low, high = int(array.min()), int(array.max())
            fitting = (np.iinfo(name) for name in ("uint8", "int8", "uint16", "int16", "int32"))
            dtype = next(each.dtype.name for each in fitting if each.min <= low <= high <= each.max)
        content = array.astype(np.dtype(dtype).newbyteorder("<")).tobytes()
        offset = self._offsets.setdefault((dtype, array.shape, content), len(self.arrays))
        self._repeated += array.size * (offset < len(self.arrays))
        if offset == len(self.arrays) or self._repeated > _MOST_REPEATED:
            offset = len(self.arrays)
            self.arrays += content
        return schema.Stored(dtype, array.shape, offset)

    def _order(self, order: Array) -> schema.Order:
        """As a permutation of axes, if it is one. Each axis is a run of equal steps."""
        lengths, strides, rest = list[int](), list[int](), order.astype(np.int64)
        while len(rest) > 1:
            steps = np.diff(rest)
            lengths.insert(0, int(np.argmax(np.append(steps != steps[0], True))) + 1)
            strides.insert(0, int(steps[0]))
            rest = rest[:: lengths[0]]
        outermost = np.argsort(np.negative(strides)).tolist()
        shape, axes = tuple(lengths[i] for i in outermost), tuple(np.argsort(outermost).tolist())
        is_whole = prod(shape) == len(order) and len(shape) <= schema.MAX_RANK
        if is_whole and np.array_equal(_ordered(shape, axes), order):
            return schema.Order(shape, axes)
        return schema.Order(indices=self._array(order))


def _ordered(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    return np.arange(prod(shape), dtype=np.int32).reshape(shape).transpose(axes).ravel()


class Reader:
    """Makes the compiler's objects of records. It raises ValueError."""

    def __init__(self, arrays: memoryview) -> None:
        self._arrays, self._unread, self._ordered = arrays, len(arrays), 0
        self._read: dict[tuple[object, ...], Array] = {}
        self._repeated = 0

    def compiled(self, record: schema.Description) -> CompiledNetwork:
        """The parts are held to each other, so that nothing fails later and more obscurely."""
        layers = self.value(record.network)
        validate.check(layers)
        heads, given = [], record.host.after.inputs
        if len(given) != len(layers.outputs) or len({head.name for head in given}) != len(given):
            raise ValueError("the heads are not the network's outputs")
        for head, number in zip(given, layers.outputs, strict=True):
            dtype = "int32" if network.is_wide(layers.layers[number - 1]) else "uint8"
            heads.append(self.value(head, shape=layers.shapes[number], dtype=dtype))
        before, after = record.host.before, record.host.after
        inputs = [self.value(each, shape=each.shape or ()) for each in before.inputs]
        host = Host(self._graph(before, inputs), self._graph(after, heads))
        host.check([(layers.shapes[i], layers.bits[i]) for i in layers.inputs])
        compiled = self.value(record, network=layers, host=host)
        if len(compiled.records) != len(host.inputs):
            raise ValueError("the further inputs are not the network's")
        for each, port in zip(compiled.records, host.inputs, strict=True):
            each.preprocessing.check(port.shape)
        quality, count = compiled.quality, len(layers.layers)
        if len(quality.layer_errors) != count or max(quality.two_pass_layers, default=0) >= count:
            raise ValueError("the quality is not that of this network")
        return compiled

    def value(self, record: Any, **given: Any) -> Any:
        match record:
            case schema.Blob():
                return self._array(record, np.uint8).tobytes()
            case schema.Stored():
                return self._array(record, np.int32 if record.dtype != "float64" else np.float64)
            case schema.Order(indices=None):
                self._ordered += prod(record.shape)
                if self._ordered > _MOST_ORDERED:
                    raise ValueError("the host's orders are too long")
                return _ordered(record.shape, record.axes)
            case schema.Order():
                return self.value(record.indices)
            case schema.Requant(table=schema.Integers() as table) if "table" not in given:
                if not np.can_cast(table.dtype, dtype := network.DTYPES[record.bits]):
                    raise ValueError(f"a table of {record.bits} bits holds {table.dtype}")
                return self.value(record, table=self._array(table, dtype))
            case Struct():
                keys = (key for key in record.__struct_fields__ if key not in given)
                fields = {key: self.value(getattr(record, key)) for key in keys}
                return _CLASSES[type(record)](**fields, **given)
        return tuple(map(self.value, record)) if isinstance(record, tuple) else record

    def _graph(self, record: schema.Graph, inputs: list[Tensor]) -> Graph:
        tensors, operations = list(inputs), []
        try:
            for each in record.operations:
                if len(each.inputs) > 1 and not isinstance(each, schema.Tail):
                    raise ValueError(f"{each.name!r} has {len(each.inputs)} inputs")
                operations.append(self.value(each, inputs=tuple(tensors[i] for i in each.inputs)))
                tensors += operations[-1].outputs
            outputs = tuple(tensors[i] for i in record.outputs) or operations[-1].outputs
        except IndexError:
            raise ValueError("the host reads a tensor that nothing has given") from None
        return Graph(tuple(inputs), tuple(operations), outputs)

    def _array(self, stored: schema.Stored, kind: type) -> Array:
        """An array that is used again is the same object, so the file's size bounds the memory."""
        dtype, size = np.dtype(stored.dtype).newbyteorder("<"), prod(stored.shape)
        place = (stored.offset, stored.dtype, stored.shape)
        if place in self._read:
            self._repeated += size
        else:
            self._unread -= size * dtype.itemsize
        if self._unread < 0 or self._repeated > _MOST_REPEATED:
            raise ValueError("the arrays are larger than the file allows")
        if place not in self._read:
            values = np.frombuffer(self._arrays, dtype, size, stored.offset)
            self._read[place] = values.reshape(stored.shape)
        if (*place, kind) not in self._read:
            self._read[*place, kind] = self._read[place].astype(kind)
        return self._read[*place, kind]
