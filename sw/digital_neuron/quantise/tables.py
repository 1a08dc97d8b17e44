"""Choose the 256 points at which a table samples a function, and the bytes that it holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise.encoding import Doubles, Encoding, Reals, power_of_two
from digital_neuron.quantise.ranges import Range

Function = Callable[[Reals], Reals]

_TOLERANCES = (0, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 32, 64)
"""By how many steps of the output the function may move in an end of the range that is cut off."""
_NARROWEST = 0.01
"""The share of the range that a table spans at least. A requantiser multiplies by 7 at most."""
_FAR = 2.0**12
_LEVEL = {8: 2.0**-9, 16: 2.0**-12}
"""Within this share of its span from its limit, a function has levelled off."""
_LOPSIDED = 1 / 250
"""A quantised file's sigmoid stops a step short of 1."""
_FINE_POINTS = 2049
_MOST_JUMPS = 256
_BISECTIONS = 24


@dataclass(frozen=True, eq=False)
class Table:
    """Entry i stands for the input `first + i * step`, where the function is `values[i]`."""

    first: float
    step: float
    values: Doubles
    is_whole: bool = False

    def entries(self, zero: int | None, bits: int) -> tuple[NDArray[np.integer], float, float]:
        """The integers, their scale, and their offset. `zero` is a high byte, or None if free."""
        low, high = self.values.min(), self.values.max()
        scale = (high - low) / 255 if zero is None else float(Range(low, high).scales(zero))
        scale, offset = scale or (abs(high) or 1) / 255, low if zero is None else 0.0
        if bits == 16 or self.is_whole:
            # The top entry may fall a step short.
            scale = float(power_of_two(scale / 1.01)) * 2.0 ** (8 - bits)
        encoding = Encoding(np.array(scale), np.array(offset), (zero or 0) << (bits - 8), bits)
        return encoding.encode(self.values), scale, offset


def fit_table(function: Function, x: Doubles, weights: Doubles, low: float, high: float) -> Table:
    """The best table for inputs like `x`, which may come from anywhere between `low` and `high`.

    Where the function is flat, as a sigmoid is far from 0, the ends of the range are given up
    for finer steps in the middle. Where it jumps, it does so midway between two entries.
    """
    fine = np.linspace(low, high, _FINE_POINTS)
    along = evaluate(function, fine)
    steps_at = jumps(function, fine)
    # The ends stand for samples not yet seen, which keeps the room where the function is not flat.
    x, weights = np.r_[x, low, high], np.r_[weights / weights.mean(), 1, 1]
    exact = evaluate(function, x)

    @cache
    def trial(start: float, stop: float) -> tuple[float, Table]:
        short = max(_NARROWEST * (high - low) - (stop - start), 0)
        start = max(start - short / 2, low)
        first, step = _points(start, max(stop, start + _NARROWEST * (high - low)), steps_at)
        values = evaluate(function, first + step * np.arange(256))
        index = np.clip(np.rint((x - first) / step), 0, 255).astype(np.intp)
        return float(weights @ (values[index] - exact) ** 2), Table(first, step, values)

    tolerances = np.array(_TOLERANCES) * np.ptp(along) / 255
    starts = fine[flat_points(along[:, None], tolerances) - 1]
    stops = fine[-flat_points(along[::-1, None], tolerances)]
    start, stop = low, high
    for _ in range(2):
        start = min([start, *starts[starts < stop]], key=lambda start: trial(start, stop)[0])
        stop = min([stop, *stops[stops > start]], key=lambda stop: trial(start, stop)[0])
    return trial(start, stop)[1]


@np.errstate(all="ignore")
def whole_table(function: Function, bits: int) -> Table | None:
    """The table of a function that levels off both ways alike, as a gate's does, for any data.

    Its ends hold the limits, so that a gate can shut fully. Sigmoid and tanh get the same entries.
    """
    limits = evaluate(function, np.array([-_FAR, _FAR]))
    x = np.exp2(np.arange(-8, np.log2(_FAR) - 2, 1 / 64))
    below, above = np.abs(
        evaluate(function, np.outer([-1, 1], x).ravel()).reshape(2, -1) - limits[:, None]
    )
    tolerance = _LEVEL[bits] * np.ptp(limits)
    if (
        not tolerance
        or np.abs(below - above).max() > _LOPSIDED * np.ptp(limits)
        or not below[-1] <= tolerance < below[0]
    ):
        return None
    step = x[below > tolerance][-1] / 127.5
    values = evaluate(function, step * (np.arange(256) - 127.5))
    return Table(-127.5 * step, step, np.r_[limits[0], values[1:-1], limits[1]], True)


def slope(function: Function, x: Reals) -> Reals:
    """The function's derivative at `x`, by a difference that is small for each channel."""
    pixels = x.reshape(-1, x.shape[-1])
    size = 0.01 * pixels.std(axis=0, dtype=np.float64) + 1e-4 * np.abs(pixels).mean(axis=0)
    nudge = (size + 1e-30).astype(np.float32)
    return np.nan_to_num((function(x + nudge) - function(x)) / nudge, posinf=0, neginf=0)


def flat_points(values: Doubles, tolerances: Doubles) -> NDArray[np.intp]:
    """How many of the first rows of `values` stay within each tolerance of the very first."""
    return np.sum(np.maximum.accumulate(np.abs(values - values[0])) <= tolerances, axis=0)


def jumps(function: Function, x: Doubles) -> Doubles:
    """Where the function jumps, between the rising points `x`."""
    y = evaluate(function, x)
    rises, least = np.abs(np.diff(y)), np.ptp(y) / (2 * _MOST_JUMPS)
    steep = np.sort(np.argsort(-rises, kind="stable")[:_MOST_JUMPS])
    steep = steep[rises[steep] > least]
    left, right, below, above = x[steep], x[steep + 1], y[steep], y[steep + 1]
    for _ in range(_BISECTIONS):
        if len(left) == 0:
            break
        middle = (left + right) / 2
        value = evaluate(function, middle)
        is_left = np.abs(value - below) > np.abs(above - value)
        halves = np.where(is_left, (left, middle, below, value), (middle, right, value, above))
        left, right, below, above = halves[:, np.abs(halves[3] - halves[2]) > least]
    # Sign jumps twice at one place.
    return left[np.diff(left, prepend=-np.inf) > 1e-6 * (x[-1] - x[0])]


def evaluate(function: Function, x: Doubles) -> Doubles:
    """The function's values. Where it has none, the nearest finite one stands in."""
    y = function(x.astype(np.float32)).astype(np.float64)
    finite = np.isfinite(y)
    if finite.all() or not finite.any():
        return np.where(finite, y, 0)
    order = np.argsort(x[finite], kind="stable")
    return np.where(finite, y, np.interp(x, x[finite][order], y[finite][order]))


def _points(low: float, high: float, steps_at: Doubles) -> tuple[float, float]:
    """The first point and the step of 256 points from `low` to `high`."""
    inside = steps_at[(steps_at >= low) & (steps_at <= high)]
    if len(inside) == 0:
        return low, (high - low) / 255
    # Two more points at each end keep the outermost jumps inside.
    step, centre = (high - low) / 251, (low + high) / 2
    if len(inside) > 1:
        span = inside[-1] - inside[0]
        treads = np.rint(np.diff(inside) / np.diff(inside).min()).sum()
        if span / treads >= step:
            step = span / treads / np.floor(span / treads / step)
        elif treads < 255 and high - low < 1.05 * span:
            step, centre = span / treads, (inside[0] + inside[-1]) / 2
    anchor = inside[np.abs(inside - centre).argmin()]
    return anchor + step * (np.rint((centre - anchor) / step) - 127.5), step
