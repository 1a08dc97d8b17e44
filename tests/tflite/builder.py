"""Write small TFLite files, running each operator on LiteRT as it is added to learn its result."""

from copy import copy
from dataclasses import dataclass, field

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter, OpResolverType

SAME, VALID = schema.Padding.SAME, schema.Padding.VALID
NONE, RELU, RELU_N1_TO_1, RELU6 = range(4)


@dataclass(eq=False)
class Tensor:
    """`data` is a constant, or what a computed tensor holds for the builder's sample."""

    name: str
    data: np.ndarray
    is_constant: bool = False
    scale: np.ndarray | None = None
    zero: np.ndarray | None = None
    axis: int = 0
    fields: dict = field(default_factory=dict)
    """To write over those of the file's table."""

    @property
    def shape(self):
        return self.data.shape


@dataclass(eq=False)
class Operator:
    kind: str
    inputs: list
    outputs: list
    options: object = None
    custom: bytes | None = None
    intermediates: list = field(default_factory=list)


@dataclass(eq=False)
class Subgraph:
    """It stands in an operator's options for its own number."""

    operators: list
    inputs: list
    outputs: list


def _tensor_table(tensor, buffers):
    table = schema.TensorT()
    table.name, table.shape = tensor.name, list(tensor.shape)
    table.type = getattr(schema.TensorType, tensor.data.dtype.name.upper())
    if tensor.is_constant:
        table.buffer = len(buffers)
        buffers.append(schema.BufferT(data=np.frombuffer(tensor.data.tobytes(), np.uint8)))
    if tensor.scale is not None:
        table.quantization = schema.QuantizationParametersT(
            scale=np.ravel(tensor.scale).astype(np.float32),
            zeroPoint=np.ravel(tensor.zero).astype(np.int64),
            quantizedDimension=tensor.axis,
        )
    vars(table).update(tensor.fields)
    return table


def _numbered(options, model):
    """The options, with each Subgraph added to the model."""
    options = copy(options)
    for name, value in vars(options).items() if options else ():
        if isinstance(value, Subgraph):
            setattr(options, name, len(model.subgraphs))
            _add_subgraph(model, value.operators, value.inputs, value.outputs)
    return options


def _add_subgraph(model, operators, inputs, outputs):
    used = [t for op in operators for t in (*op.inputs, *op.outputs, *op.intermediates) if t]
    numbers = {tensor: n for n, tensor in enumerate(dict.fromkeys([*inputs, *used, *outputs]))}
    model.subgraphs.append(graph := schema.SubGraphT(operators=[]))
    graph.tensors = [_tensor_table(tensor, model.buffers) for tensor in numbers]
    graph.inputs, graph.outputs = ([numbers[t] for t in ends] for ends in (inputs, outputs))
    for op in operators:
        code = getattr(schema.BuiltinOperator, op.kind, schema.BuiltinOperator.CUSTOM)
        custom = op.kind if code == schema.BuiltinOperator.CUSTOM else None
        table = schema.OperatorT(builtinOptions=_numbered(op.options, model))
        table.opcodeIndex = len(model.operatorCodes)
        table.intermediates = [numbers[tensor] for tensor in op.intermediates] or None
        version = 2 if op.kind == "BROADCAST_TO" else 1  # It never had a first.
        model.operatorCodes.append(schema.OperatorCodeT(min(code, 127), custom, version, code))
        table.inputs = [numbers.get(tensor, -1) for tensor in op.inputs]
        table.outputs = [numbers[tensor] for tensor in op.outputs]
        table.customOptions = None if op.custom is None else list(op.custom)
        if op.options is not None:
            table.builtinOptionsType = getattr(
                schema.BuiltinOptions, type(op.options).__name__[:-1]
            )
        graph.operators.append(table)


def pack(operators, inputs, outputs, edit=None):
    """A file's bytes. `edit` may change the schema's objects first."""
    model = schema.ModelT(version=3, operatorCodes=[], subgraphs=[], buffers=[schema.BufferT()])
    _add_subgraph(model, operators, inputs, outputs)
    if edit:
        edit(model)
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def _run(op):
    given = (t for t in op.inputs if t and not (t.is_constant or t.fields.get("isVariable")))
    fed = list(dict.fromkeys(given))
    kernels = "AUTO" if op.custom else "BUILTIN_WITHOUT_DEFAULT_DELEGATES"
    interpreter = Interpreter(
        model_content=pack([op], fed, op.outputs),
        experimental_op_resolver_type=OpResolverType[kernels],
        num_threads=1,
    )
    interpreter.allocate_tensors()
    for detail, tensor in zip(interpreter.get_input_details(), fed, strict=True):
        interpreter.set_tensor(detail["index"], tensor.data)
    interpreter.invoke()
    return [
        interpreter.get_tensor(each["index"])
        if each["shape"].all()
        else np.zeros(each["shape"], "f4")
        for each in interpreter.get_output_details()
    ]


def options(table, **values):
    return getattr(schema, f"{table}OptionsT")(**values)


class Builder:
    """`b.RELU(x)` adds a float operator. An input that is not a Tensor becomes a constant."""

    def __init__(self, shape=(1, 8, 6, 4), seed=0):
        self.rng = np.random.default_rng(seed)
        self.operators, self._constants = [], 0
        self.input = Tensor("x", self.normal(*shape))

    def normal(self, *shape, scale=1.0):
        return np.asarray(self.rng.normal(size=shape) * scale, np.float32)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def constant(self, data):
        """Python's floats become float32, and its integers int32."""
        array, self._constants = np.asarray(data), self._constants + 1
        if not isinstance(data, np.ndarray):
            array = array.astype({"f": np.float32, "i": np.int32, "b": bool}[array.dtype.kind])
        return Tensor(f"c{self._constants}", array, is_constant=True)

    def __getattr__(self, kind):
        if not kind[0].isupper():
            raise AttributeError(kind)
        return lambda *inputs, **settings: self.add(kind, *inputs, **settings)

    def add(self, kind, *inputs, o=None, types="f", custom=None, shape=(), run=True):
        """`o` is its table of options, and `types` has a NumPy letter for each output."""
        tensors = [t if t is None or isinstance(t, Tensor) else self.constant(t) for t in inputs]
        stem = f"{kind.lower()}{len(self.operators)}"
        names = [stem] if len(types) == 1 else [f"{stem}:{n}" for n in range(len(types))]
        outputs = [Tensor(n, np.zeros(shape, t)) for n, t in zip(names, types, strict=True)]
        self.operators.append(op := Operator(kind, tensors, outputs, o, custom))
        for tensor, data in zip(outputs, _run(op) if run else (), strict=run):
            tensor.data = data
        return outputs[0] if len(outputs) == 1 else outputs

    def _filters(self, shape, taps, filters, biased):
        bias = self.normal(filters, scale=0.3) if biased else None
        return self.normal(*shape, scale=taps**-0.5), bias

    def conv(self, x, filters, kernel=(1, 1), groups=1, **window):
        depth = x.shape[3] // groups
        filtering = self._filters((filters, *kernel, depth), np.prod(kernel) * depth, filters, True)
        return self.CONV_2D(x, *filtering, o=options("Conv2D", **_window(**window)))

    def depthwise(self, x, kernel=(3, 3), multiplier=1, **window):
        filters = x.shape[3] * multiplier
        table = options("DepthwiseConv2D", depthMultiplier=multiplier, **_window(**window))
        filtering = self._filters((1, *kernel, filters), np.prod(kernel), filters, True)
        return self.DEPTHWISE_CONV_2D(x, *filtering, o=table)

    def transposed(self, x, filters, kernel, stride, sizes, padding=SAME, biased=True):
        weights, bias = self._filters((filters, *kernel, x.shape[3]), x.shape[3], filters, biased)
        table = options("TransposeConv", padding=padding, strideH=stride[0], strideW=stride[1])
        inputs = ([1, *sizes, filters], weights, x, bias)
        return self.TRANSPOSE_CONV(*inputs[: 3 + biased], o=table)

    def dense(self, x, outputs, depth=None, activation=NONE, biased=True, **flags):
        depth = depth or x.data.size
        table = options("FullyConnected", fusedActivationFunction=activation, **flags)
        filtering = self._filters((outputs, depth), depth, outputs, biased)
        return self.FULLY_CONNECTED(x, *filtering, o=table)

    def pool(self, kind, x, kernel, **window):
        settings = {key: value for key, value in _window(**window).items() if "Factor" not in key}
        table = options("Pool2D", filterHeight=kernel[0], filterWidth=kernel[1], **settings)
        return self.add(f"{kind}_POOL_2D", x, o=table)

    def binary(self, kind, x, y, activation=NONE):
        return self.add(kind, x, y, o=options(kind.title(), fusedActivationFunction=activation))

    def resize(self, kind, x, sizes, corners=False, centres=False):
        table = options(f"Resize{kind}", alignCorners=corners, halfPixelCenters=centres)
        name = "RESIZE_BILINEAR" if kind == "Bilinear" else "RESIZE_NEAREST_NEIGHBOR"
        return self.add(name, x, list(sizes), o=table)

    def reduce(self, kind, x, axes, keep=False, **settings):
        return self.add(kind, x, axes, o=options("Reducer", keepDims=keep), **settings)

    def join(self, *parts, axis=3, **settings):
        return self.CONCATENATION(*parts, o=options("Concatenation", axis=axis), **settings)

    def sliced(self, x, starts, ends, strides=None, types="f", **masks):
        table = options("StridedSlice", **{f"{name}Mask": bits for name, bits in masks.items()})
        return self.STRIDED_SLICE(x, starts, ends, strides or [1] * len(ends), o=table, types=types)


def _window(stride=(1, 1), dilation=(1, 1), padding=SAME, activation=NONE):
    return {
        "padding": padding,
        "fusedActivationFunction": activation,
        **dict(zip(("strideH", "strideW"), stride, strict=True)),
        **dict(zip(("dilationHFactor", "dilationWFactor"), dilation, strict=True)),
    }
