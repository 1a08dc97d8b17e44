"""Random layers for transformers. Each takes tokens of (batch, tokens, values), and gives them."""

import numpy as np

from frontend.random_layers import has, sometimes, spread
from frontend.random_sequences import cell_weights, dense, norm

LOWEST = np.finfo(np.float32).min


def tokens(b, image):
    """Perhaps after a class token, and with a constant for each position."""
    x = b.Transpose(b.Reshape(image, [0, 0, -1]), perm=[0, 2, 1])
    if b.pick(False, True):
        first = b.Concat(b.Slice(b.Shape(x), starts=[0], ends=[1]), [1, 1], axis=0)
        x = b.Concat(b.Expand(b.normal(1, 1, x.shape[2], scale=spread(x)), first), x, axis=1)
    return b.Add(x, b.normal(*x.shape[1:], scale=spread(x) / 2)) if b.pick(False, True) else x


def _factor(b, number):
    return b.pick(*(n for n in range(1, number + 1) if number % n == 0))


def _as_map(b, x):
    return b.Reshape(b.Transpose(x, perm=[0, 2, 1]), [0, 0, _factor(b, x.shape[1]), -1])


def _as_tokens(b, image):
    return b.Transpose(b.Reshape(image, [0, 0, -1]), perm=[0, 2, 1])


def _heads(b, x, heads, depth, parts):
    """Each part as (batch, heads, tokens, depth), from one layer or from several."""
    if b.pick(False, True):
        each = (b.Reshape(dense(b, x, heads * depth), [0, 0, heads, -1]) for _ in range(parts))
        return [b.Transpose(part, perm=[0, 2, 1, 3]) for part in each]
    sides, order = b.pick(([parts, heads], [2, 0, 3, 1, 4]), ([heads, parts], [3, 0, 2, 1, 4]))
    together = b.Reshape(dense(b, x, parts * heads * depth), [0, 0, *sides, depth])
    return [b.Gather(b.Transpose(together, perm=order), n, axis=0) for n in range(parts)]


def _joined(b, heads):
    return b.Reshape(b.Transpose(heads, perm=[0, 2, 1, 3]), [0, 0, -1])


def _masked(b, scores):
    sees = b.rng.random(scores.shape[2:]) < 0.6
    sees[:, 0] = True
    return b.pick(
        lambda: scores,
        lambda: b.Add(scores, b.normal(*scores.shape[1:], scale=0.5)),
        lambda: b.Add(scores, np.where(sees, 0, b.pick(-100, LOWEST, -np.inf)).astype("f4")),
        lambda: b.Where(sees, scores, b.pick(-1e4, -np.inf)),
    )()


def spelt_out(b, x):
    depth = b.between(2, 30)
    q, k, v = _heads(b, x, b.between(1, 3), depth, 3)
    scores = b.Mul(b.MatMul(q, b.Transpose(k, perm=[0, 1, 3, 2])), depth**-0.5)
    shares = b.Softmax(_masked(b, scores), axis=3)
    if b.pick(False, True):
        shares = b.Where(b.IsNaN(shares), 0.0, shares)
    if b.pick(False, True):
        mixed = b.MatMul(shares, v)
    else:
        turned = (b.Transpose(each, perm=[0, 1, 3, 2]) for each in (v, shares))
        mixed = b.Transpose(b.MatMul(*turned), perm=[0, 1, 3, 2])
    return b.Add(x, dense(b, b.Mul(_joined(b, mixed), 1 / spread(mixed)), x.shape[2]))


def as_one_operator(b, x):
    if not has(b, "Attention"):
        return spelt_out(b, x)
    shared, times, depth = b.between(1, 2), b.between(1, 2), b.between(2, 12)
    q, k, v = (dense(b, x, heads * depth) for heads in (shared * times, shared, shared))
    flags = {"is_causal": 1, "scale": 0.3, "softcap": 3.0, "softmax_precision": 1}
    flags |= {"qk_matmul_output_mode": 0}
    settings = sometimes(b, "Attention", **flags)
    mask = [b.normal(x.shape[1], x.shape[1], scale=0.5)] * b.pick(0, 1)
    y = b.Attention(q, k, v, *mask, q_num_heads=shared * times, kv_num_heads=shared, **settings)
    return b.Add(x, dense(b, b.Mul(y, 1 / spread(y)), x.shape[2]))


def in_windows(b, x):
    """Neighbouring tokens attend to each other, or every n-th."""
    (_, count, size), windows = x.shape, _factor(b, x.shape[1])
    order = b.pick([0, 1, 2, 3], [0, 2, 1, 3])
    parted = b.Transpose(b.Reshape(x, [0, windows, -1, size]), perm=order)
    mixed = spelt_out(b, b.Reshape(parted, [-1, *parted.shape[2:]]))
    return b.Reshape(
        b.Transpose(b.Reshape(mixed, [-1, *parted.shape[1:]]), perm=order), [0, count, size]
    )


def among_channels(b, x):
    """The sums run over the tokens, as in linear attention."""
    q, k, v = _heads(b, x, b.between(1, 2), b.between(2, 8), 3)
    summary = b.MatMul(
        b.Transpose(b.Softmax(k, axis=2), perm=[0, 1, 3, 2])
        if b.opset >= 13
        else b.Transpose(k, perm=[0, 1, 3, 2]),
        v,
    )
    mixed = _joined(b, b.MatMul(q, summary))
    return b.Add(x, dense(b, b.Mul(mixed, 0.5 / spread(mixed)), x.shape[2]))


def mixing_tokens(b, x):
    return b.Transpose(dense(b, b.Transpose(x, perm=[0, 2, 1]), b.between(2, 30)), perm=[0, 2, 1])


def weights_by_head(b, x):
    heads = _factor(b, x.shape[2])
    split = b.Transpose(b.Reshape(x, [0, 0, heads, -1]), perm=[0, 2, 1, 3])
    scale = 1 / spread(x) / np.sqrt(split.shape[3])
    return _joined(
        b, b.MatMul(split, b.normal(heads, split.shape[3], b.between(1, 3), scale=scale))
    )


def norm_of_groups(b, x):
    size, image = x.shape[2], _as_map(b, x)
    gain, bias = 1 + b.normal(size, scale=0.2), b.normal(size, scale=0.2)
    if b.opset >= 21:
        settings = {"epsilon": b.pick(None, 1e-3), "stash_type": 1}
        y = b.GroupNormalization(image, gain, bias, num_groups=_factor(b, size), **settings)
    else:
        y = b.InstanceNormalization(image, gain, bias, epsilon=b.pick(None, 1e-3))
    return _as_tokens(b, y)


def norm_of_everything(b, x):
    """With a gain and a bias for each element."""
    centred = b.Sub(x, b.ReduceMean(x, axes=[1, 2]))
    deviation = b.Sqrt(b.Add(b.ReduceMean(b.Mul(centred, centred), axes=[1, 2]), 1e-5))
    gain, bias = 1 + b.normal(*x.shape[1:], scale=0.2), b.normal(*x.shape[1:], scale=0.2)
    return b.Add(b.Mul(b.Div(centred, deviation), gain), bias)


def by_row_and_column(b, x):
    """Gates that are broadcast, over each other too."""
    image = b.Mul(_as_map(b, x), 1 / spread(x))
    axes = b.pick([2, 3], [1, 2], [1, 3])
    first, second = (
        b.Sigmoid(b.node(b.pick("ReduceMean", "ReduceMax"), image, axes=[n])) for n in axes
    )
    return _as_tokens(b, b.Mul(image, b.pick(b.Mul, b.Add)(first, second)))


def cells_along_a_map(b, x):
    """One for each row, or for each column."""
    image = _as_map(b, x)
    order = b.pick(*(axes for axes in ([2, 0, 3, 1], [3, 0, 2, 1]) if image.shape[axes[0]] > 1))
    lines, kind, size = b.Transpose(image, perm=order), b.pick("GRU", "LSTM"), b.between(2, 6)
    steps, _, count, values = lines.shape
    sequences = b.Reshape(lines, [steps, -1, values])
    y = b.node(kind, sequences, *cell_weights(b, kind, x, size), hidden_size=size)
    back = b.Transpose(b.Reshape(y, [steps, -1, count, size]), perm=np.argsort(order).tolist())
    return _as_tokens(b, back)


def rearranged(b, x):
    """Any axes, cut in two and put in another order."""
    sides = [
        n for size in x.shape[1:] for first in [_factor(b, size)] for n in (first, size // first)
    ]
    moved = b.Transpose(b.Reshape(x, [0, *sides]), perm=[0, *(1 + b.rng.permutation(4)).tolist()])
    return b.Tanh(b.Mul(b.Reshape(moved, [0, *x.shape[1:]]), 0.5 / spread(x)))


def joined(b, x):
    other = b.Slice(dense(b, x, x.shape[2]), starts=[0], ends=[b.between(1, 4)], axes=[1])
    return b.Concat(b.Mul(x, 1 / spread(x)), other, axis=1)


def assigned(b, x):
    """x[:, a:b] = y, as PyTorch exports it."""
    if not b.is_stream:
        return joined(b, x)
    start = b.between(0, x.shape[1] - 1)
    stop = b.between(start + 1, x.shape[1])
    update = b.Slice(dense(b, x, x.shape[2]), starts=[start], ends=[stop], axes=[1])
    places = np.array([[(0, n) for n in range(start, stop)]])
    settings = sometimes(b, "ScatterND", reduction="none")
    return b.ScatterND(b.Mul(x, 1 / spread(x)), places, update, **settings)


LAYERS = (
    *(spelt_out, as_one_operator, in_windows, among_channels, mixing_tokens, weights_by_head),
    *(norm_of_groups, norm_of_everything, by_row_and_column, cells_along_a_map, rearranged),
    *(joined, assigned, norm),
)
