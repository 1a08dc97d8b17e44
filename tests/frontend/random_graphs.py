"""A whole random ONNX model for each seed: an input, random layers, a head and an output."""

from functools import partial

import numpy as np
import onnx
from onnx import TensorProto, helper

from digital_neuron.ir.inputs import Inputs
from digital_neuron.passes.partition.tail_building import NEWEST_OPSET
from frontend import random_attention as attention
from frontend import random_edge_layers as edge
from frontend import random_layers as layers
from frontend import random_sequences as sequences
from frontend.builder import Builder, declare


def _start(seed, featured):
    """A builder, and its input as a real channels-first image."""
    rng = np.random.default_rng([seed, 0])
    opset, batch = 7 + seed % (NEWEST_OPSET - 6), int(rng.choice([1, 2, 3]))
    while featured and not onnx.defs.has(featured, opset):
        opset += 1
    image = [int(n) for n in (rng.integers(1, 10), *rng.integers(3, 15, rng.choice([1, 2, 2])))]
    form = rng.choice(["first", "first", "last", "flat"])
    shape = {"first": image, "last": [*image[1:], image[0]], "flat": [int(np.prod(image))]}[form]
    dtype = rng.choice([np.float32] * 4 + [np.uint8, np.int8])
    b = Builder([batch, *shape], opset, [seed, 1], bool(rng.integers(2)), dtype)
    x = b.input
    if dtype != np.float32 and opset >= 10 and b.pick(False, True):
        x = b.DequantizeLinear(x, 0.02, np.array(b.between(0, 100), dtype))
    elif dtype != np.float32:
        x = b.Sub(b.Div(b.Cast(x, to=TensorProto.FLOAT), 64.0), 0.5)
    if form == "last":
        x = b.Transpose(x, perm=[0, x.ndim - 1, *range(1, x.ndim - 1)])
    elif form == "flat":
        x = b.Reshape(x, [-1, *image])
    # Until a window has slid over it, nothing says which axis holds the channels.
    return b, b.pick(layers.conv, layers.same_size_conv, layers.pool)(b, _lead_in(b, x))


def _lead_in(b, x):
    choices = (layers.arithmetic, layers.normalise, layers.clip, layers.table, layers.nothing)
    return b.pick(*choices)(b, x) if b.pick(False, True) else x


def _flatten(b, x):
    def computed():
        if b.opset >= 15 and b.pick(False, True):
            batch = b.Shape(x, start=0, end=1)
        else:
            batch = b.Unsqueeze(b.Gather(b.Shape(x), 0, axis=0), axes=[0])
        shape = b.Concat(batch, [-1], axis=0)
        return b.Reshape(x, shape, **layers.sometimes(b, "Reshape", allowzero=1))

    return b.pick(lambda: b.Flatten(x), lambda: b.Reshape(x, [0, -1]), computed)()


def _reduce(b, x):
    operator = b.pick("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceMax", "ReduceSum")
    if operator.startswith("Global"):
        return b.node(operator, x)
    choices = [list(range(2, x.ndim)), [2], [x.ndim - 1], *([[1]] * (operator != "ReduceMax"))]
    axes = [layers.axis(b, axis, x.ndim) for axis in b.pick(*choices)]
    flags = layers.sometimes(b, operator, keepdims=b.pick(0, 1), noop_with_empty_axes=1)
    return b.node(operator, x, axes=axes, **flags)


def _dense(b, x):
    weights = layers.matrix(b, x, x.shape[1], b.between(2, 40))
    bias = b.normal(*b.pick((), (1,)), weights.shape[1], scale=0.3)
    match b.pick("matmul", "gemm", "gemm", "weights first"):
        case "matmul":
            return b.Add(b.MatMul(x, layers.stored(b, weights)), bias)
        case "weights first":
            return b.Transpose(b.MatMul(weights.T, b.Transpose(x)))
    settings = layers.sometimes(b, "Gemm", alpha=0.8, beta=1.5, transA=1, transB=1)
    return b.Gemm(
        b.Transpose(x) if "transA" in settings else x,
        weights.T if "transB" in settings else weights,
        *([bias] if b.opset < 11 or b.pick(False, True) else []),
        **settings,
    )


def _head(b, x):
    def features():
        y = _reduce(b, x) if b.pick(False, True) else x
        return _flatten(b, b.Transpose(y, perm=[0, *b.rng.permutation(range(1, y.ndim))]))

    x = b.Concat(features(), features(), axis=1) if b.pick(False, False, True) else features()
    for _ in range(b.between(1, 2)):
        choices = (layers.normalise, layers.clip, layers.formula, layers.arithmetic)
        x = b.pick(*choices)(b, x)
        x = _dense(b, layers.dropout(b, x) if b.pick(False, False, True) else x)
    return x


def _finish(b, x):
    operator = b.pick(None, None, "Softmax", "LogSoftmax")
    if operator:
        axis = b.pick(None, layers.axis(b, b.between(1, x.ndim - 1), x.ndim))
        x = b.node(operator, b.Mul(x, 1 / layers.spread(x)), axis=axis)
    if x.ndim > 2 and b.pick(False, True):
        x = b.Transpose(x, perm=[0, *b.rng.permutation(range(1, x.ndim))])
    if b.opset >= 10 and operator != "LogSoftmax" and b.pick(False, False, False, True):
        integers, dequantize = layers.quantize(b, x)
        x = b.pick(integers, dequantize(integers))
    return x


def _dishevel(b, model):
    """What exporters do to a file that changes nothing in its meaning."""
    graph = model.graph
    if b.pick(False, True):
        graph.node.append(helper.make_node("ArgMax", ["x"], ["never read"]))
    if b.pick(False, True):
        shuffled = [graph.node[int(i)] for i in b.rng.permutation(len(graph.node))]
        graph.ClearField("node")
        graph.node.extend(shuffled)
    if b.pick(False, True):
        for tensor in graph.initializer:
            dtype = helper.tensor_dtype_to_np_dtype(tensor.data_type)
            graph.input.append(declare(tensor.name, dtype, list(tensor.dims)))


def random_model(seed) -> tuple[onnx.ModelProto, np.ndarray]:
    """The model, and samples for it."""
    # Chance alone would need many more seeds to reach every pointwise operator.
    featured = None if seed % 4 else layers.TABLES[seed // 4 % len(layers.TABLES)]
    b, x = _start(seed, featured)
    if featured:
        x = layers.table(b, x, featured)
    for _ in range(b.between(1, 5)):
        x = b.pick(*layers.LAYERS)(b, x)
    x = b.pick(_head, _head, _reduce, lambda b, x: x)(b, x)
    model = b.model(_finish(b, x))
    _dishevel(b, model)
    return model, b.samples(48)


def random_edge_model(seed) -> tuple[onnx.ModelProto, np.ndarray]:
    """The same for a detector or a segmenter: it gates or enlarges, and may end in several ways."""
    b, x = _start(seed, None)
    stages = [x := layers.same_size_conv(b, x)]
    featured = edge.LAYERS[seed % len(edge.LAYERS)]
    for layer in [
        featured,
        *(b.pick(*edge.LAYERS, *layers.LAYERS) for _ in range(b.between(0, 2))),
    ]:
        x = layer(b, x) if x.data[0].size < 2000 else layers.pool(b, x)
        x = b.pick(layers.same_size_conv, layers.clip, layers.formula, lambda b, x: x)(b, x)
        stages.append(x)
    model = b.model(*b.pick(*edge.ENDINGS)(b, stages))
    _dishevel(b, model)
    return model, b.samples(48)


def random_sequence_model(seed) -> tuple[onnx.ModelProto, Inputs]:
    """The same for a model of sequences. Half are streams, whose state is in its metadata."""
    rng, featured = np.random.default_rng([seed, 2]), [*sequences.GATES, *sequences.NORMS][seed % 9]
    opset, is_stream = int(rng.integers(10, NEWEST_OPSET + 1)), bool(rng.integers(2))
    while not onnx.defs.has(featured, opset):
        opset += 1
    batch, symbolic = (1, False) if is_stream else [(1, True), (2, False)][rng.integers(2)]
    shape = [batch, int(rng.integers(1, 5)), int(rng.integers(2, 9))]
    b = Builder(shape, opset, [seed, 3], symbolic)
    chosen = [
        partial(sequences.cell if featured in sequences.GATES else sequences.norm, kind=featured)
    ]
    chosen += [b.pick(*sequences.LAYERS) for _ in range(b.between(0, 2))]
    x = b.input
    for number in b.rng.permutation(len(chosen)):
        x = chosen[number](b, x)
    model = b.model(sequences.dense(b, b.pick(x, b.Flatten(x), b.Gather(x, -1, axis=1))))
    helper.set_model_props(model, b.state_names)
    _dishevel(b, model)
    return model, b.stream(96)


def random_attention_model(seed) -> tuple[onnx.ModelProto, np.ndarray]:
    """The same for a transformer, which cuts a small picture into tokens."""
    rng, featured = np.random.default_rng([seed, 4]), attention.LAYERS[seed % len(attention.LAYERS)]
    least = 23 if featured is attention.as_one_operator else 13
    batch, symbolic = [(1, False), (1, False), (1, True), (2, False)][rng.integers(4)]
    shape = [batch, 3, *(2 * rng.integers(2, 6, 2)).tolist()]
    b = Builder(shape, int(rng.integers(least, NEWEST_OPSET + 1)), [seed, 5], symbolic)
    weights = b.normal(b.pick(6, 8, 12, 30, 40), 3, 2, 2, scale=0.3)
    x = attention.tokens(b, b.Conv(b.input, weights, strides=[2, 2]))
    chosen = [featured, *(b.pick(*attention.LAYERS) for _ in range(b.between(0, 1)))]
    for number in b.rng.permutation(len(chosen)):
        x = chosen[number](b, x)
    model = b.model(sequences.dense(b, b.pick(x, x, b.Gather(x, -1, axis=1))))
    _dishevel(b, model)
    return model, b.samples(64)
