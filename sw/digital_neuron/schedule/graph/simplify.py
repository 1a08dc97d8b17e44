"""Remove the channels that are provably constant or unread. The outputs keep every bit.

Trained networks have many: weight decay drives a filter to nothing, or its ReLU never opens. A
reader takes a constant channel into its bias, after which nothing reads it. Every layer stays in
its place, so layers and tensors keep their numbers.

The channels that remain are sorted, where they may be, so that neighbours share activation tables.
A group of channels costs a load for each table among them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.graph.byte_ranges import Opaque, Range, byte_ranges
from digital_neuron.schedule.operations import fingerprint
from dn_models.geometry import NT_ELEMENTS, Hardware, ceil_div
from dn_models.network import (
    Accumulating,
    Add,
    Concat,
    Conv,
    DepthToSpace,
    Integers,
    Layer,
    Network,
    Product,
    Slice,
)
from dn_models.window import Shape

Channels = NDArray[np.bool_]
"""A choice among one tensor's channels."""
Indices = NDArray[np.intp]

_GROUPS = (Hardware().accumulators, NT_ELEMENTS)
"""The most channels that a step makes, and the fewest."""


def simplify(network: Network, multiple: int = 1) -> Network:
    """The network without those channels, or the same object if nothing changes.

    A convolution keeps a number of filters that `multiple` divides, if it has that many.
    """
    if _is_unrolled(network):
        return network
    ranges = byte_ranges(network)
    layers = [_without_constants(layer, ranges) for layer in network.layers]
    bundles = _bundles(network)
    kept = _sorted(network, bundles, _kept(layers, bundles, _needed(network, layers), multiple))
    if all(map(_is_whole, kept, network.shapes)):
        return network
    narrowed = (
        layer
        if all(_is_whole(kept[it], network.shapes[it]) for it in (*layer.inputs[:1], output))
        else _narrowed(layer, kept[layer.inputs[0]], kept[output])
        for output, layer in enumerate(layers, 1)
    )
    return replace(network, layers=tuple(narrowed))


def _is_unrolled(network: Network) -> bool:
    """Steps that share their weights would each lose other channels, and then share none."""
    weights = [layer.weights for layer in network.layers if isinstance(layer, Conv)]
    return 2 * len(set(map(fingerprint, weights))) < len(weights)


def _fixed(network: Network) -> list[int]:
    """The tensors that keep every channel in its place."""
    fixed = [0, *network.outputs, *(each.following for each in network.state.values())]
    for output, layer in enumerate(network.layers, 1):
        if _is_grouped(layer):
            fixed += (output, layer.inputs[0])
        elif isinstance(layer, Opaque | Slice):
            fixed += (output, *layer.inputs)
    return fixed


def _is_whole(channels: Indices, shape: Shape) -> bool:
    return np.array_equal(channels, np.arange(shape[2]))


def _mixes_channels(layer: Layer) -> bool:
    """Whether each output reads every input channel, so that either side can lose any."""
    return isinstance(layer, Conv) and layer.groups == 1


def _is_grouped(layer: Layer) -> bool:
    """Groups must stay equal in size, so these are left whole. Depthwise ones can go singly."""
    if not isinstance(layer, Conv) or layer.groups == 1:
        return False
    return layer.groups != len(layer.weights) or layer.weights.shape[3] > 1


def _without_constants(layer: Layer, ranges: Sequence[Range]) -> Layer:
    if not (isinstance(layer, Conv) and _mixes_channels(layer)):
        return layer
    x = ranges[layer.inputs[0]]
    constant = x.low == x.high
    if any(layer.window.pads):
        constant &= x.low == layer.pad_value
    if not constant.any():
        return layer
    folded = layer.weights[..., constant].sum(axis=(1, 2), dtype=np.int64) @ x.low[constant]
    return replace(layer, weights=layer.weights * ~constant, bias=layer.bias + folded)


def _ties(network: Network, layer: Layer, output: int) -> Iterator[tuple[int, Indices]]:
    """Each input that passes channel to channel, and the output channel that each of its feeds."""
    if isinstance(layer, Opaque | Slice):
        return
    channels, start = network.shapes[output][2], 0
    untied = _mixes_channels(layer) or _is_grouped(layer)
    for tensor in layer.inputs[untied:]:
        own = np.arange(network.shapes[tensor][2])
        yield tensor, own % channels if isinstance(layer, DepthToSpace) else start + own
        start += len(own) if isinstance(layer, Concat) and layer.axis == 2 else 0


def _needed(network: Network, layers: Sequence[Layer]) -> list[Channels]:
    """The channels on whose values an output depends, or that cannot be removed."""
    needed = [np.zeros(shape[2], bool) for shape in network.shapes]
    for tensor in _fixed(network):
        needed[tensor][:] = True
    for output, layer in reversed(list(enumerate(layers, 1))):
        if isinstance(layer, Conv) and _mixes_channels(layer):
            needed[layer.inputs[0]] |= layer.weights[needed[output]].any(axis=(0, 1, 2))
        for tensor, feeds in _ties(network, layer, output):
            needed[tensor] |= needed[output][feeds]
    return needed


def _bundles(network: Network) -> list[Indices]:
    """A number for each channel of each tensor. Channels that are tied have the same."""
    starts = np.cumsum([0, *(shape[2] for shape in network.shapes)])
    parent = list(range(starts[-1]))

    def root(channel: int) -> int:
        while parent[channel] != channel:
            parent[channel] = parent[parent[channel]]
            channel = parent[channel]
        return channel

    for output, layer in enumerate(network.layers, 1):
        for tensor, feeds in _ties(network, layer, output):
            for own, fed in enumerate((starts[output] + feeds).tolist(), int(starts[tensor])):
                parent[root(fed)] = root(own)
    return np.split(np.array([root(channel) for channel in range(starts[-1])]), starts[1:-1])


def _kept(
    layers: Sequence[Layer], bundles: Sequence[Indices], needed: Sequence[Channels], multiple: int
) -> list[Indices]:
    """Tied channels stay or go together. One that stays without being needed may hold anything."""
    stays = np.zeros(sum(map(len, bundles)), bool)
    stays[np.concatenate(bundles)[np.concatenate(needed)]] = True
    for bundle, layer in zip(bundles[1:], layers, strict=True):
        count = int(stays[bundle].sum())
        wanted = max(count + -count % multiple, multiple) if _mixes_channels(layer) else 1
        stays[bundle[~stays[bundle]][: max(wanted - count, 0)]] = True
    return [np.flatnonzero(stays[bundle]) for bundle in bundles]


def _sorted(network: Network, bundles: Sequence[Indices], kept: Sequence[Indices]) -> list[Indices]:
    """Tied tensors take one order. It is fixed where a channel's place has a meaning."""
    fixed = _fixed(network)
    tables: dict[int, list[Integers]] = defaultdict(list)
    for output, layer in enumerate(network.layers, 1):
        if isinstance(layer, Concat | DepthToSpace):
            fixed += (output, *layer.inputs)
        elif (
            isinstance(layer, Accumulating) and layer.requant and layer.requant.table_of is not None
        ):
            tables[bundles[output][0]].append(layer.requant.table_of)
    for tensor in fixed:
        tables.pop(bundles[tensor][0], None)
    return [
        _clustered(channels, tables.get(bundle[0], []))
        for bundle, channels in zip(bundles, kept, strict=True)
    ]


def _clustered(channels: Indices, keys: list[Integers]) -> Indices:
    """Halve the channels again and again, between groups, by each layer's tables in turn."""
    group = next((size for size in _GROUPS if size < len(channels)), None)
    if group is None or not keys:
        return channels
    in_order = channels[np.argsort(keys[0][channels], kind="stable")]
    halves = np.split(in_order, [ceil_div(len(channels), 2 * group) * group])
    return np.concatenate([_clustered(half, keys[1:] + keys[:1]) for half in halves])


def _narrowed(layer: Layer, inputs: Indices, outputs: Indices) -> Layer:
    if not isinstance(layer, Accumulating):
        return layer
    requant = layer.requant and layer.requant.of_channels(outputs)
    layer = replace(layer, bias=layer.bias[outputs], requant=requant)
    if isinstance(layer, Add | Product):
        return replace(layer, gains=layer.gains[:, outputs])
    if not isinstance(layer, Conv):
        return layer
    weights = layer.weights[outputs]
    gain = None if layer.residual_gain is None else layer.residual_gain[outputs]
    if _mixes_channels(layer):
        return replace(layer, weights=weights[..., inputs], residual_gain=gain)
    return replace(layer, weights=weights, groups=len(weights), residual_gain=gain)
