"""How much each channel of a tensor matters, beside the others.

The outputs are judged by their worst channel, so each starts with one over its variance. That is
carried back through the steps, taking all noise as independent.
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir import graph as g
from digital_neuron.quantise.statistics import Doubles, Statistics
from digital_neuron.quantise.steps import Plan, Step

_CONSTANT = 1e-6
"""A channel that varies by less than this share of its size holds only float32's own noise."""
_MOST_GAIN = 100
"""By how much an output's activation may multiply the squared relative error of its sums."""


def with_importance(plan: Plan, found: list[Statistics]) -> list[Statistics]:
    """The same statistics, each with its `importance`."""
    totals = [np.zeros_like(tensor.low) for tensor in found]
    for head in plan.heads:
        yardstick = output_yardstick(head, found[head.tensor])
        totals[head.tensor] += 1 / (yardstick**2 * len(yardstick))
    for index, step in reversed(list(enumerate(plan.steps, start=1))):
        seen = found[index]
        totals[index] = np.clip(totals[index], 1e-100, 1e100)
        of_sums = totals[index] * seen.slope
        if index in plan.outputs and seen.sums and not plan.readers(index):
            of_sums = np.minimum(of_sums, _MOST_GAIN / (_yardstick(seen.sums) ** 2 * len(of_sums)))
        shares = _shares(step, of_sums, [found[tensor] for tensor in step.inputs])
        for tensor, share in zip(step.inputs, shares, strict=True):
            totals[tensor] += share
    totals[0] = np.clip(totals[0], 1e-100, 1e100)
    return [replace(seen, importance=total) for seen, total in zip(found, totals, strict=True)]


def output_yardstick(head: g.Head, seen: Statistics) -> Doubles:
    """What an error in each channel of an output is to be compared with."""
    if head.softmax:
        # An error counts the same in any of a softmax's inputs.
        return np.full_like(seen.low, np.sqrt(np.mean(_yardstick(seen) ** 2)))
    return _yardstick(seen)


def _yardstick(seen: Statistics) -> Doubles:
    """Each channel's deviation. A constant one takes that of its sums, or else the largest."""
    size = np.maximum(np.abs(seen.low), np.abs(seen.high))
    varying = seen.high - seen.low > _CONSTANT * size
    largest = seen.deviation[varying].max() if varying.any() else size.max() or 1.0
    return np.where(varying, seen.deviation, _yardstick(seen.sums) if seen.sums else largest)


def _shares(step: Step, importance: Doubles, inputs: list[Statistics]) -> list[Doubles]:
    """The importance that a step gives to each of its inputs."""
    node = step.node
    match node:
        case g.Conv():
            energy = np.square(node.weights, dtype=np.float64).sum(axis=(1, 2))
            weighted = (importance[:, None] * energy).reshape(node.groups, -1, energy.shape[1])
            shares = [weighted.sum(axis=1).ravel()]
            if step.residual_gain is not None:
                shares.append(importance * np.square(step.residual_gain, dtype=np.float64))
            return shares
        case g.Add():
            return list(importance * np.square(node.gains, dtype=np.float64))
        case g.Concat():
            return np.split(importance, np.cumsum([len(seen.low) for seen in inputs])[:-1])
        case g.DepthToSpace():
            phases = len(inputs[0].low) // len(importance)
            return [np.tile(importance, phases) / phases]
        case g.Gate():
            return [importance * _power(other) for other in reversed(inputs)]
    # An average is taken to pass noise whole, since neighbours' errors are much alike.
    return [importance]


def _power(seen: Statistics) -> Doubles:
    """Each channel's mean square. One that was always 0 may not stay so."""
    return np.where(seen.power > 0, seen.power, 0.02 * (np.median(seen.power) or 1))
