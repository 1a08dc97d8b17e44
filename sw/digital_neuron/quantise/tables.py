"""Choose the 256 points at which a table samples a pointwise function."""

from itertools import product

import numpy as np

from digital_neuron.compiled import Encoding
from digital_neuron.quantise.statistics import Doubles, Statistics
from digital_neuron.quantise.steps import Step

_TRIMS = (1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005)
"""Shares of the way from the centre to each end of the range that are tried."""


def table_domain(step: Step, seen: Statistics, samples: int) -> Encoding:
    """The encoding of the table's index.

    Where the function is flat, as a sigmoid is far from 0, the ends of the range are given up
    for finer steps in the middle.
    """
    assert seen.table_inputs is not None
    x = seen.table_inputs.astype(np.float64)
    room = (np.ptp(x) or np.abs(x).max() or 1) * min(0.25, 0.5 * samples**-0.5)
    low, high = x.min() - room, x.max() + room
    # Log, Sqrt and 1/x end at 0, so the extra room stops short of it.
    low = max(low, x.min() / 2) if x.min() >= 0 else low
    high = min(high, x.max() / 2) if x.max() < 0 else high
    centre = float(np.clip(0, low, high))
    # The ends stand for samples not yet seen, which keeps the room where the function is not flat.
    x = np.r_[x, low, high]
    exact = _evaluate(step, x)

    def error(domain: Encoding) -> float:
        return float(np.sum((table_values(step, domain)[domain.encode(x)] - exact) ** 2))

    trials = (
        _spanning(centre + below * (low - centre), centre + above * (high - centre))
        for below, above in product(_TRIMS, repeat=2)
    )
    best = min(trials, key=error)
    ones = np.ones_like(seen.low)
    return Encoding(best.scale * ones, best.offset * ones, best.zero)


def table_values(step: Step, domain: Encoding) -> Doubles:
    """The function at each of the 256 points."""
    return _evaluate(step, domain.scale[0] * (np.arange(256) - domain.zero) + domain.offset[0])


def _spanning(low: float, high: float) -> Encoding:
    """Points from `low` to `high`, with one at 0 if it is between them: kinks are there."""
    scale = np.array([(high - low) / 255])
    if low < 0 < high:
        return Encoding(scale, np.zeros(1), round(-low / scale[0]))
    return Encoding(scale, np.array([low]))


def _evaluate(step: Step, x: Doubles) -> Doubles:
    """The function's values. Where it has none, the nearest finite one stands in."""
    y = step.activate(x.astype(np.float32)).astype(np.float64)
    finite = np.isfinite(y)
    if finite.all() or not finite.any():
        return np.where(finite, y, 0)
    order = np.argsort(x[finite], kind="stable")
    return np.where(finite, y, np.interp(x, x[finite][order], y[finite][order]))
