"""How far a model's outputs are from its interpreter's, each in the terms of its own job."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dn_tools.bench.streams.cases import Named


def _error(ours: NDArray, theirs: NDArray) -> float:
    return float(np.sqrt(np.mean((ours - theirs) ** 2)) / theirs.std())


def _decisions(ours: NDArray, theirs: NDArray) -> float:
    return float(np.mean((ours > 0.5) != (theirs > 0.5)))


def _top1(ours: NDArray, theirs: NDArray) -> float:
    return float(np.mean(ours.argmax(axis=1) != theirs.argmax(axis=1)))


def _tilt(ours: NDArray, theirs: NDArray) -> float:
    cosines = np.sum(_vertical(ours) * _vertical(theirs), axis=1).clip(-1, 1)
    return float(np.degrees(np.sqrt(np.mean(np.arccos(cosines) ** 2))))


def _vertical(quaternions: NDArray) -> NDArray:
    """Which way is up, in the sensor's frame. The heading has no part in it."""
    w, x, y, z = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).T
    return np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])


_MEASURES: dict[str, Callable[[NDArray, NDArray], float]] = {
    "error": _error,
    "decisions": _decisions,
    "top1": _top1,
    "tilt": _tilt,
}


def worst(measure: str, ours: Named, theirs: Named) -> float:
    """Over all outputs."""

    def rows(values: NDArray) -> NDArray:
        return values.reshape(len(values), -1).astype(np.float64)

    return max(_MEASURES[measure](rows(ours[name]), rows(theirs[name])) for name in theirs)
