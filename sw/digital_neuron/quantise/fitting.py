"""Fit integer factors, and a unit for each channel, to what a float layer gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import ceil

import numpy as np

from digital_neuron.quantise import rounding
from digital_neuron.quantise.codebooks import Codebook
from digital_neuron.quantise.encoding import Doubles, Reals
from digital_neuron.quantise.targets import RequantTarget
from digital_neuron.quantise.units import Residual, output_noise, reachable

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
    tops: Sequence[int] = (255,)
    """The greatest value of each column, or of all."""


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


class Fitter:
    """Fits one layer. The costly part, which no codebook changes, is done once."""

    def __init__(
        self,
        examples: Examples,
        weight_bits: int,
        target: RequantTarget | None,
        importance: Doubles,
    ) -> None:
        self._examples, self._weight_bits = examples, weight_bits
        self._target, self._importance = target, importance
        self._mean_x = examples.x.mean(axis=1, dtype=np.float64)
        self._x = np.subtract(examples.x, self._mean_x[:, None], dtype=np.float32)
        self._energy = rounding.column_energy(self._x)
        groups, filters, columns = examples.weights.shape
        wanted = examples.wanted.astype(np.float64)
        if examples.residual is not None:
            wanted -= examples.residual * examples.residual_worth
        centred = (wanted - wanted.mean(axis=0)).astype(np.float32)
        by_group = centred.reshape(-1, groups, filters).transpose(1, 0, 2)
        self._unexplained = by_group - self._x @ examples.weights.transpose(0, 2, 1)
        width = ceil(columns / ceil(columns / rounding.MAX_COLUMNS))
        self._parts = [slice(start, start + width) for start in range(0, columns, width)]
        self._first_problem = self._pose(self._parts[0], self._unexplained)

    def fit(self, codebook: Codebook) -> Fit:
        """Choose each filter's unit, round its weights onto `codebook`, and correct its bias."""
        examples, target = self._examples, self._target
        trials = reachable(_trial_units(examples, codebook, target), target)
        errors = _nearest_errors(examples.weights, self._energy, trials, codebook)
        gain_errors = np.zeros_like(errors)
        if examples.residual is not None and examples.residual_worth is not None:
            energy = examples.residual.var(axis=0) + 1
            residual = Residual(examples.residual_worth[:, None], energy[:, None])
            ideal, noise = _columns(errors.argmin(axis=1)[:, None], trials, errors)
            gain_codebook = residual.cheapest_codebook(
                self._weight_bits, ideal, noise, self._importance, target
            )
            trials = residual.suit(trials, gain_codebook, target)
            errors = _nearest_errors(examples.weights, self._energy, trials, codebook)
            gain_errors = residual.error(trials, gain_codebook)
        handicaps = gain_errors + output_noise(trials, target)
        ranking = np.argsort(errors + handicaps, axis=1, kind="stable")
        trials, handicaps = _columns(ranking[:, : _affordable(examples)], trials, handicaps)
        weights, units, noise = self._round(trials, handicaps, codebook)
        noise = np.maximum(noise - output_noise(units[:, None], target)[:, 0], 0)
        mean_sum = np.einsum("gfk,gk->gf", weights, self._mean_x).ravel()
        gains = None
        if examples.residual is not None:
            gains = residual.gains(units[:, None], gain_codebook)[:, 0].astype(np.int32)
            mean_sum += gains * examples.residual.mean(axis=0)
        bias = examples.wanted.mean(axis=0, dtype=np.float64) - units * mean_sum
        return Fit(weights.reshape(len(units), -1).astype(np.int32), gains, units, bias, noise)

    def _pose(self, part: slice, unexplained: Reals) -> rounding.Problem:
        weights = self._examples.weights[..., part]
        return rounding.pose(self._x[..., part], self._energy[:, part], weights, unexplained)

    def _round(
        self, trials: Doubles, handicaps: Doubles, codebook: Codebook
    ) -> tuple[Reals, Doubles, Doubles]:
        """Round at each trial unit, and keep each filter's best: its weights, unit and noise."""
        weights = self._examples.weights
        trials, noise = (array.reshape(*weights.shape[:2], -1) for array in (trials, handicaps))
        problem, unexplained, parts = self._first_problem, self._unexplained, []
        for part, following in zip_longest(self._parts, self._parts[1:]):
            integers, errors = rounding.solve(problem, trials, codebook)
            parts.append(integers)
            noise = noise + errors
            if following is not None:
                moved = (integers[:, :, 0] * trials - weights[..., part]).astype(np.float32)
                unexplained = unexplained - self._x[..., part] @ moved.transpose(0, 2, 1)
                problem = self._pose(following, unexplained)
        group, member = np.indices(weights.shape[:2])
        best = group, member, noise.argmin(axis=2)
        return np.concatenate(parts, axis=3)[best], trials[best].ravel(), noise[best].ravel()


def _columns(chosen: np.ndarray, *tables: Doubles) -> list[Doubles]:
    """From each row of each table, the columns that this row of `chosen` names."""
    return [np.take_along_axis(table, chosen, axis=1) for table in tables]


def _trial_units(examples: Examples, codebook: Codebook, target: RequantTarget | None) -> Doubles:
    """Units to try for each filter, none so fine that the accumulator could overflow."""
    sizes = np.abs(examples.weights).reshape(-1, examples.weights.shape[2])
    count = int(np.clip(_SEARCH_WORK // sizes.size, _FEWEST_TRIALS, _MOST_TRIALS))
    units = sizes.max(axis=1)[:, None].astype(np.float64) / codebook.top
    # The products reach the top value times the weights' sum, and the bias may cancel as much.
    span = 2 * sizes @ np.broadcast_to(examples.tops, sizes.shape[1]).astype(np.float64)
    if examples.residual is not None and examples.residual_worth is not None:
        span += 2 * np.iinfo(examples.residual.dtype).max * np.abs(examples.residual_worth)
    if target is not None:
        mean = examples.wanted.mean(axis=0, dtype=np.float64)
        span += (
            np.abs(mean - target.encoding.offset) + 2 * target.encoding.top * target.encoding.scale
        )
    is_fine = max(examples.tops) > 255 or getattr(examples.residual, "dtype", 0) == np.uint16
    least = np.maximum(span / _ACCUMULATOR_BUDGET / (1 + 2 * is_fine), 1e-30)
    # Between scales that are powers of two, the exact gain may be half the largest.
    ends = _UNIT_SPAN[0], 2 if is_fine else _UNIT_SPAN[1]
    return np.maximum(units * np.geomspace(*ends, count), least[:, None])


def _nearest_errors(weights: Reals, energy: Doubles, units: Doubles, codebook: Codebook) -> Doubles:
    """Each trial's squared error if every weight went to its nearest value."""
    errors = np.empty_like(units)
    column_weights = energy[:, :, None].astype(np.float32)
    for trial, unit in enumerate(units.T):
        scaled = weights / unit.reshape(*weights.shape[:2], 1).astype(np.float32)
        errors[:, trial] = (np.square(codebook.nearest(scaled) - scaled) @ column_weights).ravel()
    return errors * units**2


def _affordable(examples: Examples) -> int:
    """At how many units each filter is rounded in full."""
    columns = examples.weights.shape[2]
    if columns > rounding.MAX_COLUMNS:
        return 1
    return max(1, _ROUNDING_WORK // (examples.weights.size * max(columns, 256)))
