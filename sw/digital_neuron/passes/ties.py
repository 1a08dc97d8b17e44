"""Pass: make it possible for tensors to have the same encoding, where they must.

State must have that of its next value, the rows of a Concat each other's, and so must all that one
set of weights reads. Only a layer with gains can meet a scale that it is given. Any other gets a
copy after it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.components import components, least_connected
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Tensor
from digital_neuron.passes.repeats import is_recurrent, sharing_weights, uneven_steps


@dataclass(frozen=True, eq=False)
class Tie:
    """Tensors that are encoded as parts of one. `members` gives its channel for each of theirs."""

    members: dict[Tensor, Array]


def tie(graph: Graph[Layer], all_heads: bool = False) -> Graph[Layer]:
    """A head cannot have 16 bits. So one that a recurrence also uses gets a copy too, which gives
    its 32-bit sums. With `all_heads`, so does any that is not such sums already.
    """
    graph = _with_plain_steps(graph)
    copied = set()
    for each in ties(graph):
        bounds = {bounds_of(graph, tensor) for tensor in each.members if tensor not in graph.state}
        for tensor in each.members.keys() - graph.inputs:
            layer = graph.makers[tensor]
            is_free = layer.has_gains and not (layer.keeps_encoding or layer.interleaved)
            if not is_free or layer.needs_table or (len(bounds) > 1 and layer.activations):
                copied.add(tensor)
    makers: dict[Tensor, Layer] = {}
    for tensor, layer in graph.makers.items():
        if tensor in copied:
            makers[inner := replace(tensor)] = layer
            layer = _copy(inner)
        makers[tensor] = layer
    outputs = list(graph.outputs)
    for index, head in enumerate(graph.heads if all_heads or is_recurrent(graph) else ()):
        layer = graph.makers[head]
        if graph.uses()[head] > 1 or layer.keeps_encoding or (all_heads and layer.activations):
            outputs[index] = replace(head)
            makers[outputs[index]] = _copy(head)
    return graph.rebuilt(makers, outputs) if len(makers) > len(graph.makers) else graph


def _with_plain_steps(graph: Graph[Layer]) -> Graph[Layer]:
    """What differs from step to step moves to an Add, or the integer weights would differ too."""
    uneven, makers = uneven_steps(graph), dict[Tensor, Layer]()
    for tensor, layer in graph.makers.items():
        if isinstance(layer, ops.Conv) and layer in uneven:
            source, *residual = layer.inputs
            no_bias = np.zeros_like(layer.bias)
            plain = ops.Conv(
                layer.name, (source,), layer.window, layer.weights, no_bias, layer.groups
            )
            if residual or layer.activations or layer.bias.any():
                others = [] if layer.residual_gain is None else [layer.residual_gain]
                gains = np.stack([no_bias + 1, *others])
                add = ops.Add(layer.name, (plain.output, *residual), gains, layer.bias)
                makers[plain.output], layer = plain, replace(add, activations=layer.activations)
        makers[tensor] = layer
    return graph.rebuilt(makers) if uneven else graph


def _copy(tensor: Tensor) -> Layer:
    return ops.copy_of(f"{tensor.name} (rescale)", tensor)


def bounds_of(graph: Graph[Layer], tensor: Tensor) -> tuple[float, float]:
    return graph.makers[tensor].bounds if tensor in graph.makers else (-inf, inf)


def ties(graph: Graph[Layer], alike: list[list[Layer]] | None = None) -> list[Tie]:
    """The ties that there must be. With `alike`, also those that only pay: between the outputs of
    layers that are alike, and between channels that a reader would have to rescale.
    """
    joins = [each for each in graph.operations if isinstance(each, ops.Concat) and each.axis != 2]
    sets = [
        *graph.state.items(),
        *(each.inputs for each in joins),
        *([layer.inputs[0] for layer in layers] for layers in sharing_weights(graph)),
        *([layer.output for layer in layers] for layers in alike or ()),
    ]
    readers = [] if alike is None else [each for each in graph.operations if each.alike_channels]
    if not sets and not readers:
        return []
    channels, owners = _channels(graph)
    pairs = np.hstack(
        [[channels[first], channels[t]] for first, *others in sets for t in others]
        + [each for layer in readers for each in _within(graph, layer, channels, owners)]
    )
    pairs = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    least = least_connected(len(owners), *pairs)
    joined = {(owners[a], owners[b]) for a, b in pairs.T}
    tied = {tensor for pair in joined for tensor in pair}
    found = []
    for tensors in components((tensor for tensor in graph.numbers if tensor in tied), joined):
        own = np.unique([label for tensor in tensors for label in least[channels[tensor]]])
        found.append(Tie({t: np.searchsorted(own, least[channels[t]]) for t in tensors}))
    return found


def _within(
    graph: Graph[Layer], reader: Layer, channels: dict[Tensor, Array], owners: list[Tensor]
) -> Iterator[Array]:
    """Pairs of channels that the reader wants alike, where one requantiser makes both."""
    for position, labels in reader.alike_channels.items():
        own, (_, firsts, label) = channels[reader.inputs[position]], np.unique(labels, True, True)
        pairs = [
            (a, b)
            for a, b in zip(own[firsts[label]].tolist(), own.tolist(), strict=True)
            if (owner := owners[a]) is owners[b]
            and not (owner in graph.makers and graph.makers[owner].keeps_encoding)
        ]
        yield np.array(pairs, np.intp).reshape(-1, 2).T


def _channels(graph: Graph[Layer]) -> tuple[dict[Tensor, Array], list[Tensor]]:
    """A number for each channel, which slices and joins pass on, and the tensor that made each."""
    channels: dict[Tensor, Array] = {}
    owners: list[Tensor] = []
    for tensor in graph.numbers:
        match layer := graph.makers.get(tensor):
            case ops.Slice():
                channels[tensor] = channels[layer.inputs[0]][layer.start[2] :][: tensor.channels]
            case ops.Concat():
                parts = layer.inputs if layer.axis == 2 else layer.inputs[:1]
                channels[tensor] = np.concatenate([channels[part] for part in parts])
            case ops.Gather() if not layer.alike_channels:
                channels[tensor] = channels[layer.inputs[0]][layer.channels_read[0]]
            case _:
                channels[tensor] = len(owners) + np.arange(tensor.channels)
                owners += [tensor] * tensor.channels
    return channels, owners
