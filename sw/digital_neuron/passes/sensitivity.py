"""How much noise in each layer's weights shows at the network's output.

Estimates from the weights' sizes alone are wrong by orders of magnitude from layer to layer: an
error in an early layer looks like signal, and trained layers amplify signal. So random directions
of the output are carried back through the float layers, on a few samples.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Doubles, Reals, Tensor

_KEPT_ELEMENTS = 1 << 21
"""Of all tensors together. The way back needs them all, so a deep network gets fewer samples."""
_FEWEST_SAMPLES, _MOST_SAMPLES = 4, 32
_CONSTANT = 1e-5
"""A channel that varies by less than this share of its mean holds only float32's own noise."""


def sensitivities(
    graph: Graph[Layer], x: Sequence[Reals], yardsticks: Mapping[Tensor, Doubles]
) -> dict[Layer, Doubles]:
    """For each layer and channel, the output's squared error if the sum has noise of variance 1.

    The error is in units of each output's `yardsticks`, by channel. `x` has the graph's inputs.
    """
    elements = sum(tensor.size for tensor in graph.numbers)
    count = np.clip(_KEPT_ELEMENTS // elements, _FEWEST_SAMPLES, _MOST_SAMPLES)
    sums: dict[Tensor, Reals] = {}
    given = {tensor: each[:count] for tensor, each in zip(graph.inputs, x, strict=True)}

    def inputs_of(layer: Layer) -> list[Reals]:
        makers = graph.makers
        return [makers[t].activate(sums[t]) if t in makers else given[t] for t in layer.inputs]

    for tensor, layer in graph.makers.items():
        sums[tensor] = layer.evaluate(inputs_of(layer))
    random, gradients = np.random.RandomState(0), {}
    for tensor, yardstick in yardsticks.items():
        size = yardstick * np.sqrt(tensor.size * len(yardsticks))
        gradients[tensor] = (random.choice([-1, 1], sums[tensor].shape) / size).astype("f4")
    found = {}
    for layer in reversed(graph.operations):
        gradient = gradients.pop(layer.output, 0) * layer.slope(sums[layer.output])
        effect = _effect_of_gain if layer.has_computed_factors else _effect
        found[layer] = effect(gradient, sums.pop(layer.output))
        parts = layer.gradients(gradient, inputs_of(layer))
        for tensor, part in zip(layer.inputs, parts, strict=True):
            gradients[tensor] = gradients.get(tensor, 0) + part
    return found


def _effect_of_gain(gradient: Reals, sums: Reals) -> Doubles:
    """A wrong gate adds a share of the channel's own output, at every pixel alike."""
    products = np.einsum("nyxc,nyxc->nc", gradient, sums, dtype=np.float64)
    power = np.square(sums, dtype=np.float64).mean(axis=(0, 1, 2))
    return np.nan_to_num(np.mean(products**2, axis=0) / power, posinf=0)


def _effect(gradient: Reals, sums: Reals) -> Doubles:
    """A wrong weight adds another filter's output, so the next channel stands in for it."""
    mean = sums.mean(axis=(0, 1, 2), dtype=np.float64).astype(np.float32)
    centred = sums - mean
    spread = centred.std(axis=(0, 1, 2), dtype=np.float64)
    varying = np.flatnonzero(spread > _CONSTANT * np.abs(mean))
    if len(varying) == 0:
        return np.zeros_like(spread)
    stand_ins = varying[(np.arange(len(spread)) + 1) % len(varying)]
    products = np.einsum("nyxc,nyxc->nc", gradient, np.take(centred, stand_ins, axis=3))
    return np.nan_to_num(np.square(products / spread[stand_ins]).mean(axis=0), posinf=0)
