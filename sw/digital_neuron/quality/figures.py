"""Compare a network's outputs with those of its model file, each output in its own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np

from digital_neuron.ir.host import Port
from digital_neuron.ir.tensor import Array, Doubles

Outputs = Mapping[str, Array]
Terms = Literal["values", "classes", "decisions", "boxes"]

FEWEST_EVENTS = 10
"""Fewer boxes than this, or fewer answers of one kind, are too few to judge by."""
_MOST_CHANNELS = 32
"""An output of more, such as an embedding or a spectrum, is taken to have one unit for all."""
_CONSTANT = 1e-6
"""A channel that varies by less than this share of its size holds only float32's own noise."""
_MASK_RATIO = 100
_LARGEST_ERROR = 1e4
_BATCH_ELEMENTS = 1 << 18


@dataclass(frozen=True)
class Figure:
    """`error` is the RMS difference of the values over their standard deviation, in the worst
    `channel` if each is judged alone. In other `terms`, so many of the file's `answers` `differ`.
    """

    name: str
    terms: Terms
    error: float
    channel: int | None = None
    differ: int = 0
    answers: int = 0
    may_be_values: bool = True
    """False if the output is surely not a regression's."""

    @property
    def share(self) -> float:
        """The figure in its own terms. 0 is perfect."""
        return self.error if self.terms == "values" else self.differ / max(self.answers, 1)


def channels_of(name: str, shape: tuple[int, ...], heads: Sequence[Port]) -> Array:
    """An output's values by number, as (channels, places). One shaped like a head has that head's.

    Any other has them along its first axis or its last: one as long as a head's, or the shorter.
    """
    if alike := [head for head in heads if head.shape == shape]:
        head = max(alike, key=lambda head: head.name == name)
        return np.asarray(head.order, np.intp).reshape(-1, head.tensor.channels).T
    channels = [head.tensor.channels for head in heads]
    lengths = [length for length in shape if length > 1] or [1]
    first, last, index = lengths[0], lengths[-1], np.arange(prod(shape))
    if (first not in channels, first) < (last not in channels, last):
        return index.reshape(first, -1)
    return index.reshape(-1, last).T


class Yardstick:
    """How one output is judged, which is settled by the float model's values `exact`.

    `members` are its channels. `step` is that of the integers in which the file gives it, or 0.
    """

    def __init__(self, name: str, exact: Array, members: Array, step: float = 0.0) -> None:
        self.name, self._step, self._members = name, step, members
        self._is_real, flat = exact.dtype.kind == "f", exact.reshape(len(exact), -1)
        self._mask = _mask_of(flat) if self._is_real else -np.inf
        is_share = self._is_real and -step <= flat.min() <= flat.max() <= 1 + step
        totals = flat[:8, members].sum(axis=1)
        is_softmax = is_share and len(members) > 1 and np.allclose(totals, 1, atol=0.02 + 4 * step)
        self.terms: Terms = "classes" if is_softmax or not self._is_real else "values"
        if is_share and not is_softmax:
            yes = (flat > 0.5).sum(axis=0)[members].sum(axis=1)
            is_decided = np.mean(np.abs(flat - 0.5) > 0.25) > 0.5
            fewest = min(yes.min(), members[0].size * len(flat) - yes.max())
            if is_decided and fewest >= FEWEST_EVENTS:
                self.terms = "decisions"
        self._groups = members
        if step or is_softmax or len(members) > _MOST_CHANNELS:
            self._groups = members.reshape(1, -1)
        self._mean, self._variance = self._moments(flat.astype(np.float32, copy=False))

    def figure(self, ours: Array, theirs: Array, terms: Terms | None = None) -> Figure:
        """By default in its own terms."""
        terms, (ours, theirs) = terms or self.terms, (x.reshape(len(x), -1) for x in (ours, theirs))
        if not self._is_real:
            return Figure(
                self.name, terms, 0.0, None, int((ours != theirs).sum()), ours.size, False
            )
        errors = np.sqrt(self._squared_errors(ours, theirs).mean(axis=0))
        channel = int(errors.argmax()) if len(errors) > 1 else None
        differ = np.zeros(0, bool)
        if terms == "classes":
            mine, other = ours[:, self._members], theirs[:, self._members]
            chosen = np.take_along_axis(other, mine.argmax(axis=1, keepdims=True), axis=1)
            differ = chosen < other.max(axis=1, keepdims=True) - 1.5 * self._step
        elif terms == "decisions":
            differ = ((ours > 0.5) != (theirs > 0.5)) & (np.abs(theirs - 0.5) > self._step)
        counts = int(differ.sum()), differ.size
        return Figure(
            self.name, terms, float(errors.max()), channel, *counts, self.terms == "values"
        )

    def with_one(self, ours: Array, theirs: Array, count: int) -> float:
        """The most error that one of these samples would give a set of `count` usual ones."""
        usual = np.empty(theirs[0].size)
        usual[self._groups] = self._mean[:, None]
        outlying = self._squared_errors(np.broadcast_to(usual, (len(theirs), len(usual))), theirs)
        return float(np.sqrt(np.max(self._squared_errors(ours, theirs) / (count + outlying))))

    def _squared_errors(self, ours: Array, theirs: Array) -> Doubles:
        """Over the variance, as (samples, channels). The file's last rounding is no error."""
        rows = np.zeros((len(ours), len(self._groups)))
        for part in _batches(ours) if self._is_real else ():
            mine, other = (x[part].reshape(len(rows[part]), -1) for x in (ours, theirs))
            misses = np.abs(np.subtract(mine, other, dtype=np.float64)) - self._step / 2
            counts = self._counts(other) & ~(mine <= self._mask) & ~(misses <= 0)
            rows[part] = np.square(np.where(counts, misses, 0))[:, self._groups].mean(axis=2)
        return np.fmin(rows / self._variance, _LARGEST_ERROR**2)

    def _counts(self, values: Array) -> Array:
        return np.isfinite(values) & (values > self._mask)

    def _moments(self, flat: Array) -> tuple[Doubles, Doubles]:
        """Means and variances. A constant channel takes its size, or the others' variance."""
        count, total, squares = np.zeros((3, len(self._groups)))
        origin = np.where(self._counts(flat[0]), flat[0], 0)[self._groups[:, :1]].astype(np.float64)
        for part in _batches(flat):
            counts = self._counts(values := flat[part][:, self._groups])
            values = np.where(counts, values - origin, 0)
            count += counts.sum(axis=(0, 2))
            total += values.sum(axis=(0, 2))
            squares += np.square(values).sum(axis=(0, 2))
        mean = total / np.maximum(count, 1)
        variance, size = squares / np.maximum(count, 1) - mean**2, np.abs(origin[:, 0] + mean)
        varies = variance > (_CONSTANT * size) ** 2
        nominal = np.median(variance[varies]) if varies.any() else size.max() ** 2 or 1.0
        variance = np.where(varies, variance, np.maximum(nominal, size**2))
        return origin[:, 0] + mean, np.maximum(variance, self._step**2)


def _mask_of(flat: Array) -> float:
    """The value that stands for minus infinity, if one lies far below all the others."""
    finite = flat[:8][np.isfinite(flat[:8])]
    rest = finite[finite > finite.min(initial=0)]
    is_mask = len(rest) and finite.min() < -_MASK_RATIO * np.abs(rest).max() < 0
    return float(finite.min()) if is_mask and len(finite) - len(rest) > 1 else -np.inf


def _batches(values: Array) -> list[slice]:
    step = max(1, _BATCH_ELEMENTS // values[0].size)
    return [slice(start, start + step) for start in range(0, len(values), step)]
