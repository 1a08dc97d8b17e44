"""What a tensor holds on the calibration samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise.encoding import Doubles, Reals

_PROBE_ELEMENTS = 1 << 17
_EXCESS_SAMPLES = 8
_NORMAL_REACH = 4.5
"""In standard deviations."""
_BOUNDED_KURTOSIS = 2.0
"""A uniform distribution's is 1.8, and a normal one's 3."""
_FEW_PIXELS = 64
_LEAST_SLOPE = 0.02
"""A channel that was always off in calibration still counts for this much of a typical one."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """One tensor, by channel, over `samples` samples.

    An excess is how far a sample that passes that end is likely to pass it. Its peak is one pixel
    of `peak_pixels`, which is fewer than `pixels` if a max pool picks it out. `normal_ends`, as
    (2, channels), is where the values would end if the sums were normal. `probe` is a choice of
    pixels, kept only where it is needed, and `power` is their mean square.

    `importance` estimates the squared error at the network's outputs that unit noise in the
    channel causes, and is good only for comparing the channels of one tensor. `slope` is the mean
    squared slope of the layer's activations, and `sums` describes what enters them. `stated` holds
    the least and the greatest value that a quantised file allows, if those are to be used.
    """

    samples: int
    pixels: int
    peak_pixels: int
    low: Doubles
    high: Doubles
    low_excess: Doubles
    high_excess: Doubles
    normal_ends: Doubles
    probe: Reals | None
    power: Doubles
    deviation: Doubles
    importance: Doubles
    slope: Doubles
    sums: "Statistics | None" = None
    stated: Doubles | None = None


def pooled(parts: Sequence[tuple[Statistics, NDArray[np.intp]]]) -> Statistics:
    """The statistics of one tensor, each of whose channels holds all that the parts give to it."""
    channel, first = np.concatenate([own for _, own in parts]), parts[0][0]
    order = np.argsort(channel, kind="stable")
    starts, counts = np.unique(channel[order], return_index=True, return_counts=True)[1:]

    def combined(field: str, combine: np.ufunc = np.add) -> Doubles:
        values = np.concatenate([getattr(seen, field) for seen, _ in parts], axis=-1)
        return combine.reduceat(values[..., order], starts, axis=-1)

    def widest(field: str) -> Doubles:
        return np.stack([combined(field, np.minimum)[0], combined(field, np.maximum)[1]])

    sums = [(seen.sums, own) for seen, own in parts if seen.sums]
    probes = [_by_label(seen.probe, own) for seen, own in parts if seen.probe is not None]
    probe = probes[0] if probes else None
    if len(probes) > 1:
        probe = np.random.RandomState(0).permutation(np.vstack(probes))
    return Statistics(
        first.samples,
        first.pixels * len(first.low) // len(np.unique(parts[0][1])),
        first.peak_pixels,
        combined("low", np.minimum),
        combined("high", np.maximum),
        combined("low_excess", np.maximum),
        combined("high_excess", np.maximum),
        widest("normal_ends"),
        probe,
        combined("power") / counts,
        combined("deviation") / counts,
        combined("importance") / counts,
        combined("slope") / counts,
        sums=pooled(sums) if sums else None,
        stated=None if first.stated is None else widest("stated"),
    )


def _by_label(probe: Reals, labels: NDArray[np.intp]) -> Reals:
    """A channel for each label, which takes the values of those that have it in turn."""
    order = np.argsort(labels, kind="stable")
    starts, counts = np.unique(labels[order], return_index=True, return_counts=True)[1:]
    turns: np.ndarray = np.arange(counts.max())[:, None] % counts
    return probe[:, order[starts + turns]].reshape(-1, len(starts))


def describe(x: Reals) -> Statistics:
    """The statistics of one tensor."""
    depth, low_excess = _end(-x.min(axis=1).min(axis=1))
    high, high_excess = _end(x.max(axis=1).max(axis=1))
    probe, pixels, ones = _probe(x), x.shape[1] * x.shape[2], np.ones_like(high)
    # The probe may have missed a rare value, but the ends have not.
    least = (high + depth) / np.sqrt(2 * len(x) * pixels)
    power = np.square(probe, dtype=np.float64).mean(axis=0)
    deviation = np.maximum(probe.std(axis=0, dtype=np.float64), least)
    return Statistics(
        len(x),
        pixels,
        pixels,
        -depth,
        high,
        low_excess,
        high_excess,
        _normal_ends(probe, pixels),
        probe,
        power,
        deviation,
        ones,
        ones,
    )


def _normal_ends(probe: Reals, pixels: int) -> Doubles:
    """How far each side would reach if it were normal. A side that is bounded stays at the middle.

    The extremes of a few hundred values vary widely, and their deviation does not. A large map's
    extremes lie further out anyway.
    """
    middle = np.median(probe[:256], axis=0).astype(np.float64)
    if pixels > _FEW_PIXELS:
        return np.stack([middle, middle])
    squares = np.maximum(np.multiply.outer([-1, 1], probe - middle), 0) ** 2
    count = np.maximum(np.count_nonzero(squares, axis=1), 1)
    variance, fourth = squares.sum(axis=1) / count, np.square(squares).sum(axis=1) / count
    reach = _NORMAL_REACH * np.sqrt(variance) * (fourth > _BOUNDED_KURTOSIS * variance**2)
    return middle + reach * [[-1], [1]]


def _probe(x: Reals) -> Reals:
    """A seeded choice of pixels, as (pixels, channels)."""
    pixels = x.reshape(-1, x.shape[-1])
    count = max(256, _PROBE_ELEMENTS // pixels.shape[1])
    if len(pixels) <= count:
        return pixels
    return pixels[np.random.RandomState(0).randint(len(pixels), size=count)]


def _end(peaks: Reals) -> tuple[Doubles, Doubles]:
    """The largest of the samples' peaks, and the mean excess of the top few over the next."""
    top = np.sort(peaks, axis=0)[-_EXCESS_SAMPLES - 1 :].astype(np.float64)
    return top[-1], (top - top[0]).sum(axis=0) / max(len(top) - 1, 1)


def activated(
    seen: Statistics,
    sums: Reals,
    slope: Callable[[Reals], Reals],
    bounds: tuple[float, float] | None,
) -> Statistics:
    """`seen`, given that activations of this slope made it of `sums`. They may be a mere clip."""
    probe = _probe(sums)
    ends = np.clip(_normal_ends(probe, seen.pixels), *bounds) if bounds else seen.normal_ends
    mean = np.square(slope(probe), dtype=np.float64).mean(axis=0)
    least = _LEAST_SLOPE * (min(mean.mean(), 1) or 1)
    return replace(seen, slope=np.maximum(mean, least), normal_ends=ends)
