"""ONNX's Attention, as the products and the softmax that it stands for."""

import numpy as np

from digital_neuron.frontend.call import Call, Operator, Value
from digital_neuron.frontend.operators.composing import Composer
from digital_neuron.frontend.view import LOWEST, View
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array


def _by_head(call: Call, nodes: Composer, x: Value, setting: str) -> Value:
    """As (batch, heads, tokens, values)."""
    if x.ndim == 4:
        return x
    heads = call.attributes[setting]
    return nodes.Transpose(nodes.Reshape(x, [0, 0, heads, -1]), perm=[0, 2, 1, 3])


def _for_each_query(nodes: Composer, x: Value, heads: int) -> Value:
    """Several heads of queries may share their keys and values."""
    return nodes.Gather(x, np.arange(x.shape[1]).repeat(heads // x.shape[1]), axis=1)


def _allowed(call: Call, queries: int, keys: int, past: int) -> Array:
    """Whether each query may see each key, by their places alone."""
    lengths = call.constant(6, "numbers of keys", None)
    key, last = np.arange(keys), np.reshape(keys if lengths is None else lengths, (-1, 1, 1, 1))
    ahead = key - np.arange(queries)[:, None] - (past if lengths is None else last - queries)
    left, right = (call.attributes.get(f"{side}_window_size", -1) for side in ("left", "right"))
    right = 0 if call.attributes.get("is_causal") else right
    return (key < last) & ((left < 0) | (-ahead <= left)) & ((right < 0) | (ahead <= right))


def _attention(call: Call) -> list[Value]:
    nodes, settings = Composer(call), call.attributes
    mask, *pasts = [*call.inputs, *[None] * 3][3:6]
    q = _by_head(call, nodes, call.value(0), "q_num_heads")
    k, v = (_by_head(call, nodes, call.value(n), "kv_num_heads") for n in (1, 2))
    fresh = k.shape[2]
    k, v = (
        x if past is None else nodes.Concat(past, x, axis=2)
        for x, past in zip((k, v), pasts, strict=True)
    )
    (_, heads, queries, depth), keys = q.shape, k.shape[2]

    nodes.label("scores")
    turned = nodes.Transpose(_for_each_query(nodes, k, heads), perm=[0, 1, 3, 2])
    stages = [nodes.Mul(nodes.MatMul(q, turned), settings.get("scale", depth**-0.5))]
    cap = settings.get("softcap", 0)
    stages.append(nodes.Mul(nodes.Tanh(nodes.Div(stages[0], cap)), cap) if cap > 0 else stages[0])
    scores, bias = stages[1], np.where(_allowed(call, queries, keys, keys - fresh), 0, -np.inf)
    if isinstance(mask, View):
        if mask.dtype == bool:
            raise Refusal("its mask of truth values must be constant")
        scores = nodes.Add(scores, mask)
    elif mask is not None:
        given = np.where(mask, 0, -np.inf) if mask.dtype == bool else mask.astype(np.float32)
        widths = [(0, 0)] * (mask.ndim - 1) + [(0, keys - mask.shape[-1])]
        bias = bias + np.pad(given, widths, constant_values=-np.inf)
    # A query that may see no key gives zeros.
    sees = np.isfinite(bias).any(axis=-1, keepdims=True)
    stages.append(nodes.Add(scores, np.maximum(np.where(sees, bias, 0), LOWEST)))
    nodes.label("softmax")
    shares = nodes.Softmax(stages[2], axis=-1)
    nodes.label("values")
    y = nodes.MatMul(shares, _for_each_query(nodes, v, heads))
    if not sees.all():
        y, shares = (nodes.Mul(x, sees) for x in (y, shares))
    if call.value(0).ndim == 3:
        y = nodes.Reshape(nodes.Transpose(y, perm=[0, 2, 1, 3]), [0, 0, -1])
    return [y, k, v, [*stages, shares][settings.get("qk_matmul_output_mode", 0)]]


OPERATORS = {
    "Attention": Operator(
        _attention,
        "is_causal kv_num_heads left_window_size q_num_heads qk_matmul_output_mode "
        "right_window_size scale softcap softmax_precision",
    )
}
