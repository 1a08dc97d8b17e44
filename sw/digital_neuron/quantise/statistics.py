"""Run the float steps on the calibration samples, and note what each tensor holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from digital_neuron import graph as g
from digital_neuron.errors import UserError
from digital_neuron.graph import Reals
from digital_neuron.quantise.steps import Plan, Step

Doubles = NDArray[np.float64]

_PROBE_ELEMENTS = 1 << 17
_TABLE_PROBES = 1 << 13
_TAIL_SAMPLES = 8
_LEAST_SLOPE = 0.02
"""A channel that the calibration never woke still counts for this much of a live one."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """One tensor, by channel.

    A tail is how far a sample that passes that end is likely to pass it. `importance` estimates
    the squared error at the network's output that unit noise in the channel causes, and is good
    only for comparing the channels of one tensor. `slope` is the mean squared slope of the step's
    activations. `table_inputs` is a sample of the values that enter a table, with their extremes.
    """

    pixels: int
    low: Doubles
    high: Doubles
    low_tail: Doubles
    high_tail: Doubles
    deviation: Doubles
    importance: Doubles
    slope: Doubles
    table_inputs: Reals | None = None


def measure(plan: Plan, x: Reals, tick: Callable[[], None]) -> list[Statistics]:
    """The statistics of every tensor, `x` being tensor 0."""
    found = [_describe(x)]

    def visit(index: int, inputs: list[Reals]) -> Reals:
        step = plan.steps[index]
        before = step.accumulate(inputs)
        after = step.activate(before)
        described = _describe(after)
        if not (np.isfinite(described.high - described.low).all() and np.isfinite(before).all()):
            raise UserError(
                f"layer {step.node.name!r} gives NaN or infinity on the calibration samples: "
                "check them and the preprocessing"
            )
        found.append(_with_activations(described, step, before) if step.activations else described)
        return after

    for _ in plan.walk(x, visit):
        tick()
    importances = _importances(plan, found)
    return [replace(s, importance=i) for s, i in zip(found, importances, strict=True)]


def _probe(x: Reals, elements: int) -> Reals:
    """A seeded choice of pixels, as (pixels, channels)."""
    pixels = x.reshape(-1, x.shape[-1])
    count = max(256, elements // pixels.shape[1])
    if len(pixels) <= count:
        return pixels
    return pixels[np.random.RandomState(0).randint(len(pixels), size=count)]


def _describe(x: Reals) -> Statistics:
    depth, low_tail = _end(-x.min(axis=1).min(axis=1))
    high, high_tail = _end(x.max(axis=1).max(axis=1))
    deviation = _probe(x, _PROBE_ELEMENTS).std(axis=0, dtype=np.float64)
    pixels, ones = x.shape[1] * x.shape[2], np.ones_like(high)
    return Statistics(pixels, -depth, high, low_tail, high_tail, deviation, ones, ones)


def _end(peaks: Reals) -> tuple[Doubles, Doubles]:
    """The largest of the samples' peaks, and the mean excess of the top few over the next."""
    top = np.sort(peaks, axis=0)[-_TAIL_SAMPLES - 1 :].astype(np.float64)
    return top[-1], (top - top[0]).sum(axis=0) / max(len(top) - 1, 1)


def _with_activations(described: Statistics, step: Step, before: Reals) -> Statistics:
    slope = np.square(step.slope(_probe(before, _PROBE_ELEMENTS)), dtype=np.float64).mean(axis=0)
    slope = np.maximum(slope, _LEAST_SLOPE * (slope.mean() or 1))
    if not step.needs_table:
        return replace(described, slope=slope)
    sample = _probe(before.reshape(-1, 1), _TABLE_PROBES).ravel()
    return replace(described, slope=slope, table_inputs=np.r_[sample, before.min(), before.max()])


def _importances(plan: Plan, found: list[Statistics]) -> list[Doubles]:
    """Carry the output's error back through the steps, taking all noise as independent."""
    totals = [np.zeros_like(tensor.low) for tensor in found]
    totals[-1] += 1
    for index, step in reversed(list(enumerate(plan.steps, start=1))):
        totals[index] = np.clip(totals[index], 1e-100, 1e100)
        widths = [len(totals[tensor]) for tensor in step.inputs]
        shares = _shares(step, totals[index] * found[index].slope, widths)
        for tensor, share in zip(step.inputs, shares, strict=True):
            totals[tensor] += share
    totals[0] = np.clip(totals[0], 1e-100, 1e100)
    return totals


def _shares(step: Step, importance: Doubles, widths: list[int]) -> list[Doubles]:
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
            return np.split(importance, np.cumsum(widths)[:-1])
    # An average is taken to pass noise whole, since neighbours' errors are much alike.
    return [importance]
