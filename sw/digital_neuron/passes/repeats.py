"""Find the layers that do the same work in each step of an unrolled recurrence.

They are calibrated together and become equal integer layers, whose weights are stored once.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import fields

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer, MapOperation, Operation
from digital_neuron.ir.ops import Conv, Slice

_FEWEST_STEPS = 3
_DEPTH = 4
"""How many layers back two must be alike, unless shared weights come sooner."""


def is_recurrent(graph: Graph[MapOperation]) -> bool:
    """Whether it has state, or the steps of an unrolled cell."""
    return bool(graph.state or sharing_weights(graph))


def sharing_weights(graph: Graph[MapOperation]) -> list[list[Conv]]:
    """The sets of convolutions that apply the same learned weights to inputs of one shape."""
    sets: dict[Hashable, list[Conv]] = defaultdict(list)
    for layer in graph.operations:
        if isinstance(layer, Conv) and layer.weights.shape[3] > 1 and _is_learned(layer):
            sets[layer.inputs[0].shape, _content(layer.weights)].append(layer)
    return [layers for layers in sets.values() if len(layers) >= _FEWEST_STEPS]


def _is_learned(layer: Conv) -> bool:
    """The weights of a copy or a mean are all one value, or 0."""
    first = layer.weights.flat[np.argmax(layer.weights != 0)]
    return bool(((layer.weights != first) & (layer.weights != 0)).any())


def uneven_steps(graph: Graph[Layer]) -> set[Conv]:
    """The layers that share their weights with some that have other things fused into them."""
    sets = sharing_weights(graph)
    return {layer for layers in sets if len(set(map(_content, layers))) > 1 for layer in layers}


def repeats(graph: Graph[Layer]) -> list[list[Layer]]:
    """The sets of equal layers that stand at the same place among shared weights."""
    if not (shared := {layer for layers in sharing_weights(graph) for layer in layers}):
        return []
    after = {layer.output for layer in shared}
    for layer in graph.operations:
        after.update(layer.outputs if not after.isdisjoint(layer.inputs) else ())
    own = {tensor: hash(_content(layer)) for tensor, layer in graph.makers.items()}
    colours = dict(graph.numbers) | own
    for _ in range(_DEPTH):
        colours |= {
            tensor: hash((own[tensor], *(colours[source] for source in layer.inputs)))
            for tensor, layer in graph.makers.items()
            if layer not in shared
        }
    sets = defaultdict(list)
    for tensor, layer in graph.makers.items():
        if tensor in after and not layer.keeps_encoding and tensor not in graph.heads:
            sets[colours[tensor], own[tensor]].append(layer)
    return [layers for layers in sets.values() if len(layers) > 1]


def _content(value: object) -> Hashable:
    """Equal for two operations that compute the same of their inputs, or take other rows."""
    if isinstance(value, Slice):
        return value.start[2], value.output.shape
    if isinstance(value, Operation):
        names = [each.name for each in fields(value)][3:]
        shapes = tuple(tensor.shape for tensor in value.inputs)
        return type(value), shapes, *(_content(getattr(value, name)) for name in names)
    if isinstance(value, np.ndarray):
        return value.shape, hash(value.tobytes())
    return tuple(map(_content, value)) if isinstance(value, tuple) else value
