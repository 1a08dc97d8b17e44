"""Compare the outputs that a user will get with those of the model file, channel by channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.quality import OutputError
from digital_neuron.ir.host import Port
from digital_neuron.quantise.encoding import Doubles

Outputs = Mapping[str, NDArray]

_CONSTANT = 1e-6
"""A channel that varies by less than this share of its size holds only float32's own noise."""
_FEWEST_WINS = 5
"""The classes of a softmax that come up less often than this are judged together."""
_MOST_DISCOUNT = 25
_LARGEST_ERROR = 1e4
_BATCH_ELEMENTS = 1 << 18


@dataclass(frozen=True, eq=False)
class _Channels:
    """One output's channels: `members` is (channels, values), of indices into a flat sample."""

    members: NDArray[np.intp]
    variance: Doubles
    rare: NDArray[np.bool_]

    def squared_errors(self, ours: NDArray, theirs: NDArray) -> Doubles:
        """Over each channel's variance, as (samples, channels)."""
        rows = np.empty((len(ours), len(self.members)))
        for part in _batches(ours):
            mine, other = (each[part].reshape(len(rows[part]), -1) for each in (ours, theirs))
            # A wrong index is wholly wrong, however near it is.
            misses = 1.0 if _is_index(mine) else np.subtract(mine, other, dtype=np.float64)
            counts = (mine != other) & np.isfinite(other)
            rows[part] = np.square(np.where(counts, misses, 0))[:, self.members].mean(axis=2)
        if self.rare.any():
            rows[:, self.rare] = rows[:, self.rare].mean(axis=1, keepdims=True)
        return np.fmin(rows / self.variance, _LARGEST_ERROR**2)


class Judge:
    """Knows each output's channels and their spread, from the float model's outputs `exact`."""

    def __init__(self, heads: Sequence[Port], exact: Outputs) -> None:
        self._channels = {
            name: _describe(values, _members(name, values.shape[1:], heads))
            for name, values in exact.items()
        }

    def errors(self, *pairs: tuple[Outputs, Outputs]) -> tuple[OutputError, ...]:
        """Each output's worst channel, in whichever of the pairs (ours, theirs) it is worst."""
        found = []
        for name, channels in self._channels.items():
            squares = (channels.squared_errors(ours[name], theirs[name]) for ours, theirs in pairs)
            means = np.max([each.mean(axis=0) for each in squares], axis=0)
            errors = means if _is_index(pairs[0][0][name]) else np.sqrt(means)
            is_one = len(errors) == 1 or channels.rare[errors.argmax()]
            channel = None if is_one else int(errors.argmax())
            found.append(OutputError(name, channel, float(errors.max()), float(np.median(errors))))
        return tuple(found)

    def worst(self, ours: Outputs, theirs: Outputs) -> float:
        """The error of the worst channel of any output."""
        return max(output.error for output in self.errors((ours, theirs)))

    def worst_sample(self, ours: Outputs, theirs: Outputs) -> float:
        """The same for the worst single sample, of the outputs that are real numbers."""
        squares = [
            channels.squared_errors(ours[name], theirs[name]).max()
            for name, channels in self._channels.items()
            if not _is_index(ours[name])
        ]
        return float(np.sqrt(max(squares, default=0)))


def _batches(values: NDArray) -> list[slice]:
    step = max(1, _BATCH_ELEMENTS // values[0].size)
    return [slice(start, start + step) for start in range(0, len(values), step)]


def _is_index(values: NDArray) -> bool:
    return values.dtype.kind != "f"


def _members(name: str, shape: tuple[int, ...], heads: Sequence[Port]) -> NDArray[np.intp]:
    """An output that is shaped like a head has that head's channels.

    Any other has them along its first axis or its last: one as long as a head's, or the shorter.
    """
    if alike := [head for head in heads if head.shape == shape]:
        head = max(alike, key=lambda head: head.name == name)
        return np.asarray(head.order, np.intp).reshape(-1, head.tensor.channels).T
    channels = [head.tensor.channels for head in heads]
    lengths = [length for length in shape if length > 1] or [1]
    first, last = lengths[0], lengths[-1]
    index = np.arange(prod(shape))
    if (first not in channels, first) < (last not in channels, last):
        return index.reshape(first, -1)
    return index.reshape(-1, last).T


def _describe(values: NDArray, members: NDArray[np.intp]) -> _Channels:
    count = len(members)
    if _is_index(values):
        return _Channels(members.reshape(1, -1), np.ones(1), np.zeros(1, bool))
    means, spreads = np.empty((2, len(values), count))
    for part in _batches(values):
        by_channel = values[part].reshape(-1, members.size)[:, members].astype(np.float64)
        np.nan_to_num(by_channel, copy=False, posinf=0, neginf=0)
        means[part], spreads[part] = by_channel.mean(axis=2), by_channel.var(axis=2)
    variance = spreads.mean(axis=0) + means.var(axis=0)
    is_softmax = count > 2 and values.min() >= 0 and abs(np.median(means.sum(axis=1)) - 1) < 0.01
    rare = is_softmax & (means.sum(axis=0) * members.shape[1] < _FEWEST_WINS)
    if len(values) >= 20:
        # One extreme sample may make most of the variance, and other samples may have none such.
        others = np.arange(len(values))[:, None] != (spreads + (means - means.mean(0)) ** 2).argmax(
            0
        )
        less = spreads.mean(axis=0, where=others) + means.var(axis=0, where=others)
        variance = np.where(rare, variance, np.clip(less, variance / _MOST_DISCOUNT, variance))
    if rare.any():
        variance[rare] = variance[rare].mean()
    size = np.abs(means).max(axis=0)
    varying = variance > (_CONSTANT * size) ** 2
    nominal = np.median(variance[varying]) if varying.any() else size.max() ** 2 or 1.0
    return _Channels(members, np.where(varying, variance, np.maximum(nominal, size**2)), rare)
