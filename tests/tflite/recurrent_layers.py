"""Float cells, loops and variables. Each takes a sequence of (1, steps, values)."""

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from tflite.builder import RELU, VALID, Operator, Subgraph, Tensor, options
from tflite.storage import on_grid

TANH = schema.ActivationFunctionType.TANH


def variable(b, *shape):
    return Tensor(b.constant(0).name, np.zeros(shape, np.float32), fields={"isVariable": True})


def reshaped(b, x, *shape):
    return b.RESHAPE(x, list(shape))


def lstm_arrays(b, depth, size, cifg=False, peepholes=False, projection=0):
    """The 17 that one direction has."""

    def gates(*shape, scale):
        return [None if cifg and n == 0 else b.normal(*shape, scale=scale) for n in range(4)]

    eyes = gates(size, scale=0.4)[:3] if peepholes else [None] * 3
    weights = gates(size, depth, scale=depth**-0.5) + gates(size, projection or size, scale=0.3)
    last = [b.normal(projection, size, scale=0.6), b.normal(projection, scale=0.1)]
    return [*weights, *eyes, *gates(size, scale=0.3), *(last if projection else [None] * 2)]


def lstm(b, x, size=6, norm=False, time_major=False, activation=TANH, clips=(0, 0), **variant):
    """A sequence of one step, given as a matrix, gets the operator LSTM."""
    arrays, batch = lstm_arrays(b, x.shape[-1], size, **variant), x.shape[time_major]
    state = variable(b, batch, variant.get("projection") or size), variable(b, batch, size)
    gains = [b.normal(size, scale=0.2) + 1 if norm and w is not None else None for w in arrays[:4]]
    settings = {"fusedActivationFunction": activation, "cellClip": clips[0], "projClip": clips[1]}
    if len(x.shape) == 2:
        return b.LSTM(x, *arrays, *state, *gains, o=options("LSTM", **settings))
    table = options("UnidirectionalSequenceLSTM", timeMajor=time_major, **settings)
    return b.UNIDIRECTIONAL_SEQUENCE_LSTM(x, *arrays, *state, *gains, o=table)


def _both_ways(b, kind, inputs, merges):
    name = f"BIDIRECTIONAL_SEQUENCE_{kind}"
    settings = {"fusedActivationFunction": TANH, "mergeOutputs": merges, "timeMajor": False}
    table = options(f"BidirectionalSequence{kind}", **settings)
    y = b.add(name, *inputs, o=table, types="f" if merges else "ff")
    return y if merges else b.binary("SUB", *y)


def lstm_both_ways(b, x, merges=True):
    arrays = [each for _ in range(2) for each in lstm_arrays(b, x.shape[-1], 5, peepholes=True)]
    state = [variable(b, 1, 5) for _ in range(4)]
    return _both_ways(b, "LSTM", [x, *arrays, *state, *[None] * 9], merges)


def _rnn_inputs(b, x, size=5):
    weights = b.normal(size, x.shape[-1], scale=0.4), b.normal(size, size, scale=0.3)
    return *weights, b.normal(size, scale=0.3), variable(b, 1, size)


def rnn(b, x, activation=TANH):
    kind, table = (
        ("RNN", "RNN") if len(x.shape) == 2 else ("UNIDIRECTIONAL_SEQUENCE_RNN", "SequenceRNN")
    )
    return b.add(kind, x, *_rnn_inputs(b, x), o=options(table, fusedActivationFunction=activation))


def rnn_both_ways(b, x, merges=True):
    return _both_ways(b, "RNN", [x, *_rnn_inputs(b, x), *_rnn_inputs(b, x), *[None] * 3], merges)


def svdf(b, x, rank=2, memory=4, units=5):
    x, filters = reshaped(b, x, 1, -1), rank * units
    weights = b.normal(filters, x.shape[1], scale=0.3), b.normal(filters, memory, scale=0.4)
    inputs = x, *weights, b.normal(units, scale=0.3), variable(b, 1, filters * memory)
    y = b.SVDF(*inputs, o=options("SVDF", rank=rank, fusedActivationFunction=RELU))
    return reshaped(b, y, 1, 1, -1)


def subgraph(b, like, function):
    """`function` takes tensors with the values `like`, and gives a list of tensors."""
    outer, b.operators = b.operators, []
    inputs = [Tensor(f"argument{n}", np.asarray(data)) for n, data in enumerate(like)]
    outputs = function(*inputs)
    inner, b.operators = b.operators, outer
    return Subgraph(inner, inputs, outputs)


def _set_item(b, items, i, item, is_spelt_out):
    """A list with one item replaced, in the two ways that the converter writes it."""

    def at(index, rest):
        return b.join(b.RESHAPE(index, [1], types="i"), rest, axis=0, types="i")

    item = reshaped(b, item, 1, 1, -1)
    if not is_spelt_out:
        return b.DYNAMIC_UPDATE_SLICE(items, item, at(i, [0, 0]))
    before = b.SLICE(items, [0, 0, 0], at(i, [-1, -1]))
    after = b.SLICE(items, at(b.ADD(i, 1, types="i"), [0, 0]), [-1, -1, -1])
    joined = b.join(before, item, after, axis=0)
    for part in (before, after):
        part.fields |= {"shape": [1, *item.shape[1:]], "shapeSignature": [-1, *item.shape[1:]]}
    return joined


def _through_bytes(b, x):
    stored = on_grid(Tensor(f"{x.name} in bytes", x.data), np.int8, np.float32(1 / 127), 0)
    b.operators.append(Operator("QUANTIZE", [x], [stored]))
    return b.DEQUANTIZE(stored)


def keras_gru(b, x, size=6, backwards=False, is_spelt_out=True, steps=None, is_quantised=False):
    """As Keras 3 writes it, with all its outputs."""
    rows = b.TRANSPOSE(x, [1, 0, 2])
    rows = b.REVERSE_V2(rows, [0]) if backwards else rows

    def body(i, items, h, rows):
        row = b.GATHER(rows, i, o=options("Gather"))
        parts = (b.dense(each, 3 * size) for each in (row, h))
        split = options("Split", numSplits=3)
        (xz, xr, xn), (hz, hr, hn) = (b.SPLIT(1, part, o=split, types="fff") for part in parts)
        update, reset = b.LOGISTIC(b.ADD(xz, hz)), b.LOGISTIC(b.ADD(xr, hr))
        new = b.TANH(b.ADD(xn, b.MUL(reset, hn)))
        h = b.ADD(b.MUL(update, h), b.MUL(b.SUB(1.0, update), new))
        if is_quantised:
            h, items = _through_bytes(b, h), _through_bytes(b, items)
        return [b.ADD(i, 1, types="i"), _set_item(b, items, i, h, is_spelt_out), h, rows]

    first = [np.zeros((x.shape[1], 1, size), "f4"), np.zeros((1, size), "f4")]
    like = [np.int32(0), *first, rows.data]
    test = subgraph(b, like, lambda i, *_: [b.LESS(i, steps or x.shape[1], types="?")])
    table = options("While", condSubgraphIndex=test, bodySubgraphIndex=subgraph(b, like, body))
    items = b.WHILE(0, *first, rows, o=table, types="ifff", run=steps is None)[1]
    items.data = items.data if steps is None else first[0]
    return b.TRANSPOSE(b.REVERSE_V2(items, [0]) if backwards else items, [1, 0, 2])


def chosen(b, x, condition=True):
    branches = [subgraph(b, [x.data], lambda y, k=k: [b.add(k, y)]) for k in ("TANH", "LOGISTIC")]
    table = options("If", thenSubgraphIndex=branches[0], elseSubgraphIndex=branches[1])
    return b.IF(condition if isinstance(condition, Tensor) else [condition], x, o=table)


def _handle(name):
    handle = Tensor(
        f"{name} handle", np.zeros((), "i4"), fields={"type": schema.TensorType.RESOURCE}
    )
    return Operator("VAR_HANDLE", [], [handle], options("VarHandle", container="", sharedName=name))


def history(b, x, taps=3):
    """A convolution along time, whose past is a resource variable that does not start at zero."""
    first = b.constant(b.normal(1, taps - 1, 1, x.shape[2], scale=0.5))
    now, early = (_handle(f"past {first.name}") for _ in range(2))
    start = Subgraph([early, Operator("ASSIGN_VARIABLE", [*early.outputs, first], [])], [], [])
    past = Tensor(f"read {first.name}", first.data)
    b.operators += [
        Operator("CALL_ONCE", [], [], options("CallOnce", initSubgraphIndex=start)),
        now,
        Operator("READ_VARIABLE", now.outputs, [past]),
    ]
    rows = b.join(past, reshaped(b, x, 1, -1, 1, x.shape[2]), axis=1)
    kept = b.SLICE(rows, [0, x.shape[1], 0, 0], [-1] * 4)
    b.operators.append(Operator("ASSIGN_VARIABLE", [*now.outputs, kept], []))
    return reshaped(b, b.conv(rows, 6, (taps, 1), padding=VALID), 1, -1, 6)


def one_step(layer, **settings):
    def of_a_sequence(b, x):
        return reshaped(b, layer(b, reshaped(b, x, 1, -1), **settings), 1, 1, -1)

    return of_a_sequence


def time_first(b, x):
    return b.TRANSPOSE(lstm(b, b.TRANSPOSE(x, [1, 0, 2]), time_major=True), [1, 0, 2])


def product(b, x):
    sides = (b.dense(x, 6, x.shape[2], keepNumDims=True) for _ in range(2))
    return b.L2_NORMALIZATION(b.MUL(next(sides), b.LOGISTIC(next(sides))), o=options("L2Norm"))


AFRESH = {
    "lstm": lstm,
    "lstm with clips": lambda b, x: lstm(b, x, clips=(0.4, 0.2), projection=4),
    "lstm with no input gate": lambda b, x: lstm(b, x, cifg=True, peepholes=True),
    "lstm with norms": lambda b, x: lstm(b, x, norm=True, peepholes=True, projection=3),
    "lstm with a relu": lambda b, x: lstm(b, x, activation=RELU),
    "lstm with time first": time_first,
    "lstm both ways": lstm_both_ways,
    "lstm both ways, apart": lambda b, x: lstm_both_ways(b, x, merges=False),
    "rnn": rnn,
    "rnn both ways": rnn_both_ways,
    "loop": keras_gru,
    "loop backwards": lambda b, x: keras_gru(b, x, backwards=True),
    "loop that updates a slice": lambda b, x: keras_gru(b, x, is_spelt_out=False),
    "if": chosen,
    "product": product,
}
WITH_STATE = {
    "one step of an lstm": one_step(lstm, peepholes=True),
    "one step of an rnn": one_step(rnn, activation=RELU),
    "a sequence of one step": lambda b, x: lstm(b, reshaped(b, x, 1, 1, -1)),
    "svdf": svdf,
    "history": history,
}
