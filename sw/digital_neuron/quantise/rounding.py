"""GPTQ: round weights a column at a time, each making up for the errors of those before it.

The aim is the float layer's output, from the inputs that the integer network really gives, so a
layer also makes up for the layers before it. With H = R R' the inputs' covariance and R upper
triangular, the squared error of weights q is |(q - w) R - t|^2 and a constant, where t comes from
what the float weights w leave unexplained. Column k of that sum holds only q[0..k], so each q[k]
can be chosen in turn to make its own term small.

Arrays have the convolution's groups as their first axis.
"""

from dataclasses import dataclass

import numpy as np

from digital_neuron.quantise.codebooks import Codebook
from digital_neuron.quantise.encoding import Doubles, Reals

MAX_COLUMNS = 4608
"""Wider layers are rounded in parts of at most this many columns, to bound time and memory."""
_BLOCK, _PANEL = 64, 192
_DAMPING = 0.01
_SCARCITY_DAMPING = 0.1
_LEAST_DAMPING = 0.25


@dataclass(frozen=True, eq=False)
class Problem:
    """`weights` (groups, filters, columns), R and t, all with the columns in `order`."""

    weights: Reals
    order: np.ndarray
    factor: Reals
    shortfall: Reals


def column_energy(x: Reals) -> Doubles:
    """The damped variance of each column of centred inputs (groups, rows, columns)."""
    variance = np.einsum("grk,grk->gk", x, x).astype(np.float64) / x.shape[1]
    # Damping holds the weights near their float values where the rows are too few to judge by.
    share = _DAMPING + _SCARCITY_DAMPING * min(x.shape[2] / x.shape[1], 10)
    return variance + share * variance.mean(axis=1, keepdims=True) + _LEAST_DAMPING


def pose(x: Reals, energy: Doubles, weights: Reals, unexplained: Reals) -> Problem:
    """Factor the problem for centred inputs and what `weights` leave of the wanted outputs."""
    # The columns that vary most go first, while others are still free to make up for them.
    order = np.argsort(-energy, axis=1, kind="stable")
    x = _in_order(x, order)
    covariance = x.transpose(0, 2, 1) @ x
    covariance /= x.shape[1]
    diagonal = np.arange(x.shape[2])
    covariance[:, diagonal, diagonal] = np.take_along_axis(energy, order, axis=1)
    factor = _factorise(covariance)
    shortfall = _back_substitute(factor, x.transpose(0, 2, 1) @ unexplained / x.shape[1])
    return Problem(_in_order(weights, order), order, factor, shortfall)


def solve(problem: Problem, units: Doubles, codebook: Codebook) -> tuple[Reals, Doubles]:
    """Round once for each of `units` (groups, filters, trials).

    Returns integers (groups, filters, trials, columns) and each trial's squared error.
    """
    groups, filters, trials = units.shape
    columns = problem.weights.shape[2]

    def in_units(array: Reals) -> Reals:
        """(groups, columns, filters) as (groups, columns, filters * trials)."""
        scaled = array[..., None] / units[:, None]
        return np.ascontiguousarray(scaled, np.float32).reshape(groups, columns, -1)

    weights, owed = in_units(problem.weights.transpose(0, 2, 1)), in_units(problem.shortfall)
    chosen, slack = np.empty_like(weights), np.empty_like(weights)
    above = problem.factor.transpose(0, 2, 1)
    for start in range(0, columns, _BLOCK):
        stop = min(start + _BLOCK, columns)
        owed[:, start:stop] += above[:, start:stop, :start] @ slack[:, :start]
        for k in range(start, stop):
            owed[:, k] += (above[:, k : k + 1, start:k] @ slack[:, start:k])[:, 0]
            pivot = above[:, k, k, None]
            chosen[:, k] = codebook.nearest(weights[:, k] + owed[:, k] / pivot)
            slack[:, k] = weights[:, k] - chosen[:, k]
            owed[:, k] += pivot * slack[:, k]
    error = np.square(owed, dtype=np.float64).sum(axis=1).reshape(units.shape) * units**2
    restored = chosen[np.arange(groups)[:, None], np.argsort(problem.order)]
    return restored.transpose(0, 2, 1).reshape(groups, filters, trials, columns), error


def _in_order(array: Reals, order: np.ndarray) -> Reals:
    """(groups, rows, columns) with each group's columns in its own order."""
    result = np.empty(array.shape, array.dtype)
    for source, columns, out in zip(array, order, result, strict=True):
        np.take(source, columns, axis=1, out=out, mode="clip")
    return result


def _factorise(matrix: Reals) -> Reals:
    """Overwrite `matrix` with the upper triangular R for which it is R R'.

    NumPy's Cholesky works on copies in float64, and is several times slower. With the damping,
    float32 is precise enough for all but the division by each block on the diagonal.
    """
    for start in reversed(range(0, matrix.shape[1], _PANEL)):
        block, later = slice(start, start + _PANEL), slice(start + _PANEL, None)
        panel = matrix[:, : block.stop, block]
        panel -= matrix[:, : block.stop, later] @ matrix[:, block, later].transpose(0, 2, 1)
        flipped = panel[:, start:][:, ::-1, ::-1].astype(np.float64)
        corner = np.linalg.cholesky(flipped)[:, ::-1, ::-1]
        if start:
            panel[:, :start] = panel[:, :start] @ np.linalg.inv(corner).transpose(0, 2, 1)
        panel[:, start:] = corner
        matrix[:, later, block] = 0
    return matrix


def _back_substitute(upper: Reals, right: Reals) -> Reals:
    """Solve upper @ result = right. NumPy has no triangular solver."""
    result = np.zeros_like(right)
    for start in reversed(range(0, upper.shape[1], _BLOCK)):
        block, later = slice(start, start + _BLOCK), slice(start + _BLOCK, None)
        rest = right[:, block] - upper[:, block, later] @ result[:, later]
        result[:, block] = np.linalg.solve(upper[:, block, block], rest)
    return result
