"""How much noise in each layer's weights shows at the network's output.

Estimates from the weights' sizes alone are wrong by orders of magnitude from layer to layer: an
error in an early layer looks like signal, and trained layers amplify signal. So random directions
of the output are carried back through the float steps, on a few samples.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.lib.stride_tricks import as_strided

from digital_neuron.ir import graph as g
from digital_neuron.ir.evaluate import windows
from digital_neuron.ir.tensor import Reals
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.steps import Plan, Step
from dn_models.window import Window

_KEPT_ELEMENTS = 1 << 21
"""Of all tensors together. The way back needs them all, so a deep network gets fewer samples."""
_FEWEST_SAMPLES, _MOST_SAMPLES = 4, 32
_CONSTANT = 1e-5
"""A channel that varies by less than this share of its mean holds only float32's own noise."""
_SHAPES = 4
"""How many other channels lend each channel a shape for its noise."""


def sensitivities(plan: Plan, x: Reals, yardsticks: Sequence[Doubles]) -> list[Doubles]:
    """For each step and channel, the output's squared error if the sum has noise of variance 1.

    The error is in units of each head's `yardsticks`, by channel. `x` is tensor 0.
    """
    count = np.clip(_KEPT_ELEMENTS // sum(map(prod, plan.shapes)), _FEWEST_SAMPLES, _MOST_SAMPLES)
    sums: list[Reals] = []

    def tensor(index: int) -> Reals:
        return plan.steps[index - 1].activate(sums[index - 1]) if index else x[:count]

    for step in plan.steps:
        sums.append(step.accumulate([tensor(index) for index in step.inputs]))
    random, gradients = np.random.RandomState(0), {}
    for output, yardstick in zip(plan.outputs, yardsticks, strict=True):
        size = yardstick * np.sqrt(prod(plan.shapes[output]) * len(plan.outputs))
        gradients[output] = (random.choice([-1, 1], sums[output - 1].shape) / size).astype("f4")
    found = []
    for step in reversed(plan.steps):
        gradient = gradients.pop(len(sums), 0) * step.slope(sums[-1])
        effect = _effect_of_gain if isinstance(step.node, g.Gate) else _effect
        found.append(effect(gradient, sums.pop()))
        parts = backward(step, gradient, [tensor(index) for index in step.inputs])
        for index, part in zip(step.inputs, parts, strict=True):
            gradients[index] = gradients.get(index, 0) + part
    return found[::-1]


def backward(step: Step, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
    """The gradient at each input, from that at the step's sums."""
    node, x = step.node, inputs[0]
    taps: np.ndarray
    match node:
        case g.Add():
            return [gradient * gain for gain in node.gains]
        case g.Concat():
            return np.split(gradient, np.cumsum([each.shape[3] for each in inputs])[:-1], axis=3)
        case g.Gate():
            return [gradient * inputs[1], np.sum(gradient * x, axis=(1, 2), keepdims=True)]
        case g.DepthToSpace():
            (samples, height, width, _), (rows, columns) = x.shape, node.block
            phases = gradient.reshape(samples, height, rows, width, columns, -1)
            return [phases.transpose(0, 1, 3, 2, 4, 5).reshape(x.shape)]
        case g.Resample():
            matrix = np.zeros((len(node.taps), x.shape[1 + node.axis]), np.float32)
            np.add.at(matrix, (np.arange(len(node.taps))[:, None], node.taps), node.gains)
            return [np.moveaxis(np.moveaxis(gradient, 1 + node.axis, 3) @ matrix, 3, 1 + node.axis)]
        case g.Conv():
            filters = node.weights.reshape(node.groups, len(node.weights) // node.groups, -1)
            by_group = gradient.reshape(-1, *filters.shape[:2]).transpose(1, 0, 2) @ filters
            taps = np.moveaxis(by_group.reshape(node.groups, -1, node.weights.shape[3]), 0, 1)
            taps = taps.reshape(*gradient.shape[:3], *node.window.kernel, -1)
        case g.AveragePool():
            taps = (gradient / node.divisor[:, :, None].astype(np.float32))[:, :, :, None, None]
        case g.MaxPool():
            patches = windows(x, node.window, -np.inf)
            wins = patches == patches.max(axis=(3, 4), keepdims=True)
            shares = gradient / wins.sum(axis=(3, 4), dtype=np.float32)
            taps = wins * shares[:, :, :, None, None]
    residual = [] if step.residual_gain is None else [gradient * step.residual_gain]
    return [_scatter(taps, node.window, x.shape), *residual]


def _scatter(taps: np.ndarray, window: Window, shape: tuple[int, ...]) -> Reals:
    """Add each window's taps onto the pixels that they were read from."""
    top, left, bottom, right = window.pads
    samples, height, width, channels = shape
    padded = np.zeros((samples, top + height + bottom, left + width + right, channels), np.float32)
    view = windows(padded, Window(window.kernel, window.stride, window.dilation))
    places, taps = as_strided(padded, view.shape, view.strides), np.broadcast_to(taps, view.shape)
    # Neither one tap of every window nor all taps of one window overlap. Loop over the fewer.
    if prod(view.shape[1:3]) < prod(window.kernel):
        places, taps = (array.transpose(0, 3, 4, 1, 2, 5) for array in (places, taps))
    for row, column in np.ndindex(places.shape[3:5]):
        places[:, :, :, row, column] += taps[:, :, :, row, column]
    return padded[:, top : top + height, left : left + width]


def _effect_of_gain(gradient: Reals, sums: Reals) -> Doubles:
    """A wrong gate adds a share of the channel's own output, at every pixel alike."""
    products = np.einsum("nyxc,nyxc->nc", gradient, sums, dtype=np.float64)
    power = np.square(sums, dtype=np.float64).mean(axis=(0, 1, 2))
    return np.nan_to_num(np.mean(products**2, axis=0) / power, posinf=0)


def _effect(gradient: Reals, sums: Reals) -> Doubles:
    """A wrong weight adds another filter's output, so neighbouring channels stand in for it."""
    mean = sums.mean(axis=(0, 1, 2), dtype=np.float64).astype(np.float32)
    centred = sums - mean
    spread = centred.std(axis=(0, 1, 2), dtype=np.float64)
    varying = np.flatnonzero(spread > _CONSTANT * np.abs(mean))
    if len(varying) == 0:
        return np.zeros_like(spread)
    effects = []
    for shift in range(1, _SHAPES + 1):
        stand_ins = varying[(np.arange(len(spread)) + shift) % len(varying)]
        products = np.einsum("nyxc,nyxc->nc", gradient, np.take(centred, stand_ins, axis=3))
        effects.append(np.square(products / spread[stand_ins]))
    return np.nan_to_num(np.mean(effects, axis=(0, 1)), posinf=0)
