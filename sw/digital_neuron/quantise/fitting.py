"""Fit integer factors, and a unit for each channel, to what a float layer gives."""

from dataclasses import dataclass

import numpy as np

from digital_neuron.graph import Reals
from digital_neuron.quantise import rounding
from digital_neuron.quantise.grids import Grid
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.targets import Target
from digital_neuron.quantise.units import Residual, reachable

_ACCUMULATOR_BUDGET = 2**29
"""A quarter of the accumulator's reach, since rounding moves the weights after the unit is set."""
_UNIT_SPAN = (0.5, 1.6)
"""The units tried, over the one at which a filter's largest weight just fits."""
_SEARCH_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 2**22, 12, 96
_ROUNDING_WORK = 2**30
"""Multiply-adds to spend on rounding a layer at several units, to keep the best."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Rows of a layer's input bytes, and the real outputs wanted for them.

    `x` is (groups, rows, columns), `wanted` and `residual` are (rows, filters). `weights`
    (groups, filters of a group, columns) and `residual_worth` are real values a byte.
    """

    x: np.ndarray
    wanted: Reals
    weights: Reals
    residual: np.ndarray | None = None
    residual_worth: Doubles | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """wanted = units * (weights . x + residual_gain * residual) + bias, by filter.

    `noise` is the squared error that rounding the factors leaves.
    """

    weights: np.ndarray
    residual_gain: np.ndarray | None
    units: Doubles
    bias: Doubles
    noise: Doubles


def fit(
    examples: Examples, grid: Grid, weight_bits: int, target: Target | None, importance: Doubles
) -> Fit:
    """Choose each filter's unit, round its weights onto `grid`, and correct its bias."""
    mean_x = examples.x.mean(axis=1, dtype=np.float64)
    x = examples.x - mean_x[:, None].astype(np.float32)
    energy = rounding.column_energy(x)
    trials = reachable(_trial_units(examples, grid, target), target)
    errors = _nearest_errors(examples.weights, energy, trials, grid)
    wanted, gain_errors = examples.wanted.astype(np.float64), np.zeros_like(errors)
    if examples.residual is not None and examples.residual_worth is not None:
        worth = examples.residual_worth
        residual = Residual(worth[:, None], examples.residual.var(axis=0)[:, None] + 1)
        best = errors.argmin(axis=1)[:, None]
        ideal, noise = (np.take_along_axis(a, best, axis=1) for a in (trials, errors))
        gain_grid = residual.cheapest_grid(weight_bits, ideal, noise, importance, target)
        trials = residual.suit(trials, gain_grid, target)
        errors = _nearest_errors(examples.weights, energy, trials, grid)
        gain_errors = residual.error(trials, gain_grid)
        wanted = wanted - examples.residual * worth
    shortlist = np.argsort(errors + gain_errors, axis=1, kind="stable")[:, : _affordable(examples)]
    trials, gain_errors = (np.take_along_axis(a, shortlist, axis=1) for a in (trials, gain_errors))
    centred = (wanted - wanted.mean(axis=0)).astype(np.float32)
    weights, units, noise = _round(x, energy, examples.weights, centred, trials, gain_errors, grid)
    mean_sum = np.einsum("gfk,gk->gf", weights, mean_x).ravel()
    gains = None
    if examples.residual is not None:
        gains = residual.gains(units[:, None], gain_grid)[:, 0].astype(np.int32)
        mean_sum += gains * examples.residual.mean(axis=0)
    bias = examples.wanted.mean(axis=0, dtype=np.float64) - units * mean_sum
    return Fit(weights.reshape(len(units), -1).astype(np.int32), gains, units, bias, noise)


def _trial_units(examples: Examples, grid: Grid, target: Target | None) -> Doubles:
    """Units to try for each filter, none so fine that the accumulator could overflow."""
    sizes = np.abs(examples.weights).reshape(-1, examples.weights.shape[2])
    count = int(np.clip(_SEARCH_WORK // sizes.size, _FEWEST_TRIALS, _MOST_TRIALS))
    units = sizes.max(axis=1)[:, None].astype(np.float64) / grid.top
    # The products reach 255 times the weights' sum, and the bias may have to cancel as much.
    span = 2 * 255 * sizes.sum(axis=1, dtype=np.float64)
    if examples.residual_worth is not None:
        span += 2 * 255 * np.abs(examples.residual_worth)
    if target is not None:
        mean = examples.wanted.mean(axis=0, dtype=np.float64)
        span += np.abs(mean - target.encoding.offset) + 2 * 255 * target.encoding.scale
    least = np.maximum(span / _ACCUMULATOR_BUDGET, 1e-30)
    return np.maximum(units * np.geomspace(*_UNIT_SPAN, count), least[:, None])


def _nearest_errors(weights: Reals, energy: Doubles, units: Doubles, grid: Grid) -> Doubles:
    """Each trial's squared error if every weight went to its nearest value."""
    errors = np.empty_like(units)
    column_weights = energy[:, :, None].astype(np.float32)
    for trial, unit in enumerate(units.T):
        scaled = weights / unit.reshape(*weights.shape[:2], 1).astype(np.float32)
        errors[:, trial] = (np.square(grid.nearest(scaled) - scaled) @ column_weights).ravel()
    return errors * units**2


def _affordable(examples: Examples) -> int:
    """At how many units each filter is rounded in full."""
    columns = examples.weights.shape[2]
    if columns > rounding.MAX_COLUMNS:
        return 1
    return max(1, _ROUNDING_WORK // (examples.weights.size * max(columns, 256)))


def _round(
    x: Reals,
    energy: Doubles,
    weights: Reals,
    wanted: Reals,
    trials: Doubles,
    handicaps: Doubles,
    grid: Grid,
) -> tuple[Reals, Doubles, Doubles]:
    """Round at each trial unit, and keep each filter's best: its weights, unit and noise."""
    groups, filters, columns = weights.shape
    trials, noise = trials.reshape(groups, filters, -1), handicaps.reshape(groups, filters, -1)
    by_group = wanted.reshape(-1, groups, filters).transpose(1, 0, 2)
    unexplained = by_group - x @ weights.transpose(0, 2, 1)
    parts = []
    width = -(-columns // -(-columns // rounding.MAX_COLUMNS))
    for part in (slice(start, start + width) for start in range(0, columns, width)):
        problem = rounding.pose(x[..., part], energy[:, part], weights[..., part], unexplained)
        integers, errors = rounding.solve(problem, trials, grid)
        parts.append(integers)
        noise = noise + errors
        if part.stop < columns:
            moved = (integers[:, :, 0] * trials - weights[..., part]).astype(np.float32)
            unexplained = unexplained - x[..., part] @ moved.transpose(0, 2, 1)
    group, member = np.indices((groups, filters))
    best = group, member, noise.argmin(axis=2)
    return np.concatenate(parts, axis=3)[best], trials[best].ravel(), noise[best].ravel()
