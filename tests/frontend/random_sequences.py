"""Random layers for models that listen: cells, products, norms and histories.

Each takes a sequence of (batch, steps, values).
"""

import numpy as np

from frontend.random_layers import has, matrix, sometimes, spread

GATES = {"RNN": 1, "GRU": 3, "LSTM": 4}
_DEFAULTS = {"RNN": ["Tanh"], "GRU": ["Sigmoid", "Tanh"], "LSTM": ["Sigmoid", "Tanh", "Tanh"]}


def dense(b, x, size=None):
    size = size or b.between(2, 12)
    return b.Add(b.MatMul(x, matrix(b, x, x.shape[-1], size)), b.normal(size, scale=0.3))


def cell_weights(b, kind, x, size, directions=1):
    rows = directions, GATES[kind] * size
    weights = b.normal(*rows, x.shape[-1], scale=1 / (np.sqrt(x.shape[-1]) * spread(x)))
    recurrent = b.normal(*rows, size, scale=0.7 / np.sqrt(size))
    return weights, recurrent, b.normal(directions, 2 * rows[1], scale=0.2)


def _cell_settings(b, kind, directions):
    flags = {"clip": 2.0, "input_forget": 1, "linear_before_reset": 1, "layout": 0}
    settings = sometimes(b, kind, **flags)
    if b.pick(False, True):
        settings["activations"] = ["HardSigmoid", *_DEFAULTS[kind][1:]] * directions
        settings["activation_alpha"] = [0.25] * directions
        settings["activation_beta"] = [0.4] * directions
    return settings


def cell(b, x, kind=None):
    kind, size = kind or b.pick(*GATES), b.between(2, 10)
    direction = b.pick(None, "forward", "reverse", "bidirectional")
    directions = 1 + (direction == "bidirectional")
    count = 1 + (kind == "LSTM")
    is_carried = b.is_stream and directions == 1
    if is_carried:
        stack = b.recall(count, 1, size)
        first = [b.Slice(stack, starts=[n], ends=[n + 1], axes=[0]) for n in range(count)]
    else:
        first = [None] * count
    peepholes = [b.normal(directions, 3 * size, scale=0.3)] * (count - 1) * b.pick(0, 1)
    y, *last = b.node(
        kind,
        *(b.Transpose(x, perm=[1, 0, 2]), *cell_weights(b, kind, x, size, directions)),
        *(None, *first, *peepholes),
        outputs=1 + count,
        hidden_size=size,
        direction=direction,
        **_cell_settings(b, kind, directions),
    )
    if is_carried:
        b.feed_back(b.Concat(*last, axis=0), stack)
    if b.pick(False, False, True):
        return b.Transpose(last[-1], perm=[1, 0, 2])
    return b.Reshape(b.Transpose(y, perm=[2, 0, 1, 3]), [0, 0, -1])


def spelt_out(b, x):
    """An LSTM as an exporter unrolls it."""
    size, outputs = b.between(2, 8), []
    weights, recurrent, _ = (b.constant(each[0].T) for each in cell_weights(b, "LSTM", x, size))
    h, c = first = [b.recall(1, size) if b.is_stream else b.normal(1, size) * 0 for _ in "hc"]
    for step in range(x.shape[1]):
        sums = b.Add(b.MatMul(b.Gather(x, step, axis=1), weights), b.MatMul(h, recurrent))
        admit, keep, new, show = b.Split(sums, axis=1, split=[size] * 4, outputs=4)
        c = b.Add(b.Mul(b.Sigmoid(keep), c), b.Mul(b.Sigmoid(admit), b.Tanh(new)))
        h = b.Mul(b.Sigmoid(show), b.Tanh(c))
        outputs.append(b.Unsqueeze(h, axes=[1]))
    for last, state in zip((h, c), first, strict=True) if b.is_stream else ():
        b.feed_back(last, state)
    return b.Concat(*outputs, axis=1)


def history(b, x):
    """A convolution along time, which in a stream goes on from the steps before."""
    taps, x = b.between(2, 5), b.Transpose(x, perm=[0, 2, 1])
    weights = b.normal(b.between(2, 10), x.shape[1], taps) / np.float32(np.sqrt(x.shape[1] * taps))
    if b.is_stream:
        past = b.recall(1, x.shape[1], taps - 1)
        x = b.Concat(past, x, axis=2)
        b.feed_back(b.Slice(x, starts=[1 - taps], ends=[10**6], axes=[2]), past)
    y = b.Conv(x, weights, pads=None if b.is_stream else [taps - 1, 0])
    return b.Transpose(b.Relu(y), perm=[0, 2, 1])


def product(b, x):
    """A gated linear unit, or one factor for each step."""
    size = b.between(2, 8)
    if b.pick(False, True):
        return b.Mul(dense(b, x, size), b.Sigmoid(dense(b, x, b.pick(1, size))))
    values, gates = b.Split(dense(b, x, 2 * size), axis=2, split=[size] * 2, outputs=2)
    return b.Mul(values, b.Sub(1.0, b.Sigmoid(gates)))


def _divided(b, x, operator):
    settings = sometimes(b, operator, keepdims=1, noop_with_empty_axes=0)
    length = b.node(operator, x, axes=[2], **settings)
    return b.Div(x, b.Add(b.Sqrt(length) if operator == "ReduceSumSquare" else length, 0.1))


def norm(b, x, kind=None):
    x = dense(b, x, b.between(8, 16))
    gain = b.rng.uniform(0.5, 1.5, x.shape[-1]).astype(np.float32)
    kind = kind or b.pick(*(name for name in NORMS if has(b, name)))
    if kind.startswith("Reduce"):
        return _divided(b, x, kind)
    if kind == "LpNormalization":
        return b.LpNormalization(x, axis=-1, p=b.pick(1, 2))
    bias = [b.normal(len(gain), scale=0.3)] * (kind == "LayerNormalization") * b.pick(0, 1)
    settings = sometimes(b, kind, axis=-1, epsilon=1e-3, stash_type=1)
    return b.node(kind, x, gain, *bias, **settings)


def second_input(b, x):
    if not b.is_stream:
        return x
    other = b.give(1, x.shape[1], b.between(1, 6))
    if b.pick(False, True):
        return b.Concat(x, other, axis=2)
    return b.pick(b.Add, b.Mul)(x, b.Tanh(dense(b, other, x.shape[2])))


NORMS = (
    *("LayerNormalization", "RMSNormalization", "LpNormalization"),
    *("ReduceL1", "ReduceL2", "ReduceSumSquare"),
)
LAYERS = (cell, cell, spelt_out, history, history, product, norm, second_input, second_input)
