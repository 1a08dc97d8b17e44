"""Fold a draft into the fewest nodes: rescalings into their neighbours, and tables into one."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from digital_neuron.frontend.copies import skip_copies
from digital_neuron.frontend.draft import Draft, is_rescaling
from digital_neuron.frontend.formula import Chain
from digital_neuron.frontend.view import is_uniform
from digital_neuron.ir import graph as g
from digital_neuron.ir.limits import MAX_LAYERS, Refusal
from dn_models.window import Shape

Nodes = dict[int, g.Node]
"""By the tensor that each gives, in an order in which they can run."""

_REACH = 4
"""A rescaling is moved back through this many nodes at most, to keep time linear."""


def _is_scalar(rescaling: g.Add) -> bool:
    return is_uniform(rescaling.gains) and is_uniform(rescaling.bias)


def _commutes(rescaling: g.Add, node: g.Node) -> bool:
    """Whether the rescaling does the same before the node as after it."""
    if isinstance(node, g.Resample):
        return True  # Its gains sum to one.
    if isinstance(node, g.MaxPool):
        return bool((rescaling.gains >= 0).all())
    return isinstance(node, g.AveragePool) and not (any(node.window.pads) and rescaling.bias.any())


def _extended(table: g.Pointwise, node: g.Node) -> g.Pointwise | None:
    """The table with `node` applied to its entries, if a table can do that."""
    chain = table.function if isinstance(table.function, Chain) else Chain([table.function])
    if isinstance(node, g.Pointwise):
        chain.functions.append(node.function)
    elif isinstance(node, g.Clip):
        chain.functions.append(lambda x: np.clip(x, node.low, node.high))
    elif is_rescaling(node) and _is_scalar(node):
        chain.functions.append(lambda x: node.gains[0, 0] * x + node.bias[0])
    else:
        return None
    return replace(table, function=chain)


def _merged(first: g.Node, second: g.Node) -> g.Node | None:
    """One node that does the work of two in a row."""
    if isinstance(first, g.Pointwise):
        return _extended(first, second)
    if isinstance(first, g.Clip) and isinstance(second, g.Clip):
        low, high = (min(max(end, second.low), second.high) for end in (first.low, first.high))
        return replace(first, low=low, high=high)
    if isinstance(first, g.Conv | g.Add) and is_rescaling(second):
        gain = second.gains[0]
        bias = first.bias * gain + second.bias
        if isinstance(first, g.Conv):
            return replace(first, weights=first.weights * gain[:, None, None, None], bias=bias)
        return replace(first, gains=first.gains * gain, bias=bias)
    return None


def _fold_back(nodes: Nodes, reads: Counter[int], node: g.Node) -> bool:
    """Merge a node into those before it, if nothing else reads them."""
    passed: Nodes = {}
    tensor = node.inputs[0]
    while tensor in nodes and reads[tensor] == 1 and len(passed) <= _REACH:
        earlier = nodes[tensor]
        if merged := _merged(earlier, node):
            nodes.update({**passed, tensor: merged})
            return True
        if not is_rescaling(node):
            break
        gain, bias = float(node.gains[0, 0]), float(node.bias[0])
        if isinstance(earlier, g.Clip) and _is_scalar(node) and gain > 0:
            low, high = gain * earlier.low + bias, gain * earlier.high + bias
            passed[tensor] = replace(earlier, low=low, high=high)
        elif _commutes(node, earlier):
            passed[tensor] = earlier
        else:
            break
        tensor = earlier.inputs[0]
    return False


def _fold_backward(
    nodes: Nodes, shapes: dict[int, Shape], ends: Sequence[int]
) -> tuple[Nodes, list[int]]:
    reads = Counter([*ends, *(tensor for node in nodes.values() for tensor in node.inputs)])
    kept: Nodes = {}
    alias: dict[int, int] = {}

    def keep(tensor: int, node: g.Node) -> int:
        """The tensor that holds the node's result in the end."""
        source = node.inputs[0]
        earlier = kept.get(source) if reads[source] == 1 else None
        if _fold_back(kept, reads, node):
            reads[source] = reads[tensor]
            return source
        if isinstance(earlier, g.DepthToSpace) and _is_activation(node):
            # Ahead of the move it can join the layer that computes the values.
            del kept[source]
            shapes[source] = shapes[earlier.inputs[0]]
            early = _repeated(replace(node, inputs=earlier.inputs), math.prod(earlier.block))
            kept[tensor] = replace(earlier, inputs=(keep(source, early),))
        elif (
            is_rescaling(earlier) and _commutes(earlier, node) and not isinstance(node, g.Resample)
        ):
            # Behind the pool it has fewer elements to do, and may meet a layer that absorbs it.
            kept[source], shapes[source] = replace(node, inputs=earlier.inputs), shapes[tensor]
            kept[tensor] = replace(earlier, inputs=(source,))
        else:
            kept[tensor] = node
        return tensor

    for tensor, node in nodes.items():
        alias[tensor] = keep(
            tensor, replace(node, inputs=tuple(alias.get(t, t) for t in node.inputs))
        )
    return kept, [alias[tensor] for tensor in ends]


def _is_activation(node: g.Node) -> bool:
    return isinstance(node, g.Clip | g.Pointwise) or is_rescaling(node)


def _repeated(node: g.Node, times: int) -> g.Node:
    """The node for a tensor that has its channels several times over."""
    if not isinstance(node, g.Add):
        return node
    return replace(node, gains=np.tile(node.gains, times), bias=np.tile(node.bias, times))


def _is_identity(rescaling: g.Add) -> bool:
    return bool(np.allclose(rescaling.gains, 1, rtol=0, atol=2e-7) and not rescaling.bias.any())


def _can_absorb(node: g.Node, rescaling: g.Add) -> bool:
    if isinstance(node, g.Conv):
        # Padding reads zero after the rescaling, which a bias does not give before it.
        return not (any(node.window.pads) and rescaling.bias.any())
    return isinstance(node, g.Add) or _is_identity(rescaling)


def _absorb(node: g.Node, position: int, rescaling: g.Add) -> g.Node:
    inputs = (*node.inputs[:position], rescaling.inputs[0], *node.inputs[position + 1 :])
    if isinstance(node, g.Conv):
        gain, bias = (
            np.repeat(v.reshape(node.groups, -1), len(node.weights) // node.groups, axis=0)
            for v in (rescaling.gains, rescaling.bias)
        )
        shift = (node.weights.sum(axis=(1, 2), dtype=np.float64) * bias).sum(axis=1)
        weights = node.weights * gain[:, None, None, :]
        return replace(
            node, inputs=inputs, weights=weights, bias=node.bias + shift.astype(np.float32)
        )
    if isinstance(node, g.Add):
        gains = node.gains.copy()
        gains[position] *= rescaling.gains[0]
        bias = node.bias + node.gains[position] * rescaling.bias
        return replace(node, inputs=inputs, gains=gains, bias=bias)
    return replace(node, inputs=inputs)


def _fold_forward(nodes: Nodes, ends: Sequence[int]) -> Nodes:
    """Let the readers of a rescaling absorb it, if all of them can."""
    readers: dict[int, list[tuple[int, int]]] = {tensor: [] for tensor in (0, *nodes)}
    for tensor, node in nodes.items():
        for position, source in enumerate(node.inputs):
            readers[source].append((tensor, position))
    folded = dict(nodes)
    for tensor in nodes:
        node = folded[tensor]
        if tensor in ends:
            continue
        if is_rescaling(node) and all(_can_absorb(folded[t], node) for t, _ in readers[tensor]):
            for reader, position in readers[tensor]:
                folded[reader] = _absorb(folded[reader], position, node)
    return folded


def _live(nodes: Nodes, ends: Sequence[int]) -> Nodes:
    needed = set(ends)
    for tensor in reversed(nodes):
        if tensor in needed:
            needed.update(nodes[tensor].inputs)
    return {tensor: node for tensor, node in nodes.items() if tensor in needed}


def _by_channel(node: g.Node, channels: int) -> g.Node:
    """A draft may rescale a tensor before its channels are known."""
    if not isinstance(node, g.Add):
        return node
    ones = np.ones(channels, np.float32)
    return replace(node, gains=node.gains * ones, bias=node.bias * ones)


def _check_finite(node: g.Node) -> None:
    if isinstance(node, g.Conv | g.Add):
        factors = node.weights if isinstance(node, g.Conv) else node.gains
        if not (np.isfinite(factors).all() and np.isfinite(node.bias).all()):
            raise Refusal(f"the constants that fold into {node.name!r} overflow float32")


def simplify(
    draft: Draft, wanted: Sequence[int]
) -> tuple[tuple[g.Node, ...], tuple[Shape, ...], list[int]]:
    """The nodes that the wanted tensors need, every tensor's shape, and the wanted ones' numbers.

    Each is the output of a node of its own, which may have to be a copy.
    """
    ends: list[int] = []
    for tensor in wanted:
        ends.append(draft.add([tensor]) if tensor in (0, *ends) else tensor)
    nodes = _live(draft.nodes, ends)
    shapes = {tensor: draft.shape(tensor) for tensor in (0, *nodes)}
    nodes = {tensor: _by_channel(node, shapes[tensor][2]) for tensor, node in nodes.items()}
    nodes, ends = _fold_backward(nodes, shapes, ends)
    nodes = _live(_fold_forward(nodes, ends), ends)
    nodes = _live(skip_copies(nodes, shapes, ends), ends)
    # Each of these is a layer. The other nodes may yet be fused into one.
    layers = sum(
        not isinstance(node, g.Clip | g.Pointwise | g.Add | g.Concat) for node in nodes.values()
    )
    if layers > MAX_LAYERS:
        raise Refusal(f"it takes {layers:,} layers, over the limit of {MAX_LAYERS:,}")
    number = {tensor: i for i, tensor in enumerate((0, *nodes))}
    for node in nodes.values():
        _check_finite(node)
    return (
        tuple(replace(n, inputs=tuple(number[t] for t in n.inputs)) for n in nodes.values()),
        tuple(shapes[tensor] for tensor in number),
        [number[tensor] for tensor in ends],
    )
