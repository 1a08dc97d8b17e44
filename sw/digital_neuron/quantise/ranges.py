"""From what a tensor held in calibration to the scales that its bytes should have."""

from dataclasses import dataclass

import numpy as np

from digital_neuron.quantise.encoding import Doubles
from digital_neuron.quantise.statistics import Statistics

_MANY_PIXELS = 256
"""A larger map needs less room as a precaution, since a saturated pixel counts for less."""
_TRUSTED_SAMPLES = 32
"""With fewer samples, a channel's own range is blended with the whole tensor's."""
_FEWEST_PIXELS = 8
"""A saturated peak counts as one pixel of at least so many."""


@dataclass(frozen=True, eq=False)
class Range:
    """The real values that each channel's bytes must reach."""

    low: Doubles
    high: Doubles

    def within(self, low: float, high: float) -> "Range":
        return Range(np.clip(self.low, low, high), np.clip(self.high, low, high))

    def with_nearby(self, value: float) -> "Range":
        """Each channel's range with `value` in it, if that at most triples it."""
        low, high = np.minimum(self.low, value), np.maximum(self.high, value)
        is_near = high - low <= 3 * (self.high - self.low)
        return Range(np.where(is_near, low, self.low), np.where(is_near, high, self.high))

    def scales(self, zero: int) -> Doubles:
        """The least scales that reach both ends when the byte `zero` means 0."""
        below, above = np.maximum(-self.low, 0), np.maximum(self.high, 0)
        return np.maximum(below / max(zero, 1e-9), above / max(255 - zero, 1e-9))


def expected_range(seen: Statistics) -> Range:
    """The observed range, with room for unseen samples: the fewer were seen, the more."""
    if seen.stated is not None:
        return _stated_range(seen, seen.stated)
    blend = max(0.0, 1 - seen.samples / _TRUSTED_SAMPLES) ** 2
    # A channel borrows little more than would make it the noisiest: others may be far larger.
    weight = np.sqrt(seen.importance)
    most = 4 * ((seen.high - seen.low) * weight).max() / weight
    most = most if most.any() else np.inf
    low = seen.low - blend * np.minimum(seen.low - seen.low.min(), most)
    high = seen.high + blend * np.minimum(seen.high.max() - seen.high, most)
    least = (high - low) * min(0.5, seen.samples**-0.5) * min(1, _MANY_PIXELS / seen.peak_pixels)
    excesses = (seen.low_excess, seen.high_excess)
    below, above = (np.maximum(least, _room(seen, each)) for each in excesses)
    if seen.samples >= _TRUSTED_SAMPLES:
        below = np.maximum(below, low - seen.normal_ends[0])
        above = np.maximum(above, seen.normal_ends[1] - high)
    # An end that has never passed 0 most likely cannot.
    return Range(
        np.where(low >= 0, np.maximum(low - below, 0), low - below),
        np.where((high <= 0) & (low < 0), np.minimum(high + above, 0), high + above),
    )


def _stated_range(seen: Statistics, stated: Doubles) -> Range:
    """Where the file is silent, made-up samples are all that there is, so leave ample room."""
    low, high = seen.low.min(), seen.high.max()
    guess = np.array([[low - (high - low) * (low < 0)], [high + (high - low) * (high > 0)]])
    return Range(*np.sort(np.where(np.isfinite(stated), stated, guess), axis=0))


def _room(seen: Statistics, excess: Doubles) -> Doubles:
    """The room beyond one end at which saturation and rounding together do least harm.

    One sample in `samples + 1` passes the end, by an exponential amount whose mean is `excess`. So
    saturation's squared error falls as exp(-room / excess), while rounding's grows with the span.
    """
    span, samples = seen.high - seen.low, seen.samples
    if samples < _TRUSTED_SAMPLES or not span.any():
        return np.zeros_like(span)
    # A few peaks say little, so each channel's excess is averaged with the tensor's.
    share = np.divide(excess, span, out=np.zeros_like(span), where=span > 0)
    share = (share + share[span > 0].mean()) / 2 * (excess > 0)
    saturated = 1 / (max(seen.peak_pixels, _FEWEST_PIXELS) * (samples + 1))
    rounded = np.minimum(seen.slope, 1) / (12 * 255**2)
    return span * share * np.log(np.maximum(share * saturated / rounded, 1))


def best_zero(tensors: list[tuple[Range, Doubles]], is_round: bool = False) -> int:
    """The zero point that gives these (range, importance) pairs the least rounding noise.

    Of 16 bits it is the high byte. One that `is_round` takes a single pass to subtract.
    """
    joined = Range(
        np.concatenate([reach.low for reach, _ in tensors]),
        np.concatenate([reach.high for reach, _ in tensors]),
    )
    importance = np.concatenate([importance for _, importance in tensors])
    return min(
        range(0, 256, 128 if is_round else 1),
        key=lambda zero: float(importance @ joined.scales(zero) ** 2),
    )


def with_spare_room(scales: Doubles, seen: Statistics) -> Doubles:
    """Widen each small channel until its noise is typical, in case other samples are larger."""
    size = max(np.abs(seen.low).max(), np.abs(seen.high).max())
    if not scales.any():
        return np.full_like(scales, (size or 1) / 255)
    typical = np.sqrt(np.mean(seen.importance * scales**2))
    spare = np.minimum(typical / np.sqrt(seen.importance), scales.max())
    # float32 itself has no finer steps than these.
    finest = np.maximum(np.abs(seen.low), np.abs(seen.high)) * 2.0**-23
    return np.maximum(np.maximum(scales, spare), np.maximum(finest, scales.max() * 2.0**-40))
