"""Make up the inputs that the calibration samples only hint at.

Samples are (samples, height, width, channels).
"""

import numpy as np

from digital_neuron.ir.tensor import Reals

_TAIL_SAMPLES, _FEWEST_SAMPLES = 8, 32
_MOST_STRETCH, _LEAST_STRETCH = 4.0, 1.2
_LONG_TAIL = 1.6
"""A peak this much further out than a normal distribution's shows a long tail."""
_STRETCHED_SAMPLES = 16


def blended(x: Reals, count: int) -> Reals:
    """New samples with the mean, the covariance and the range of `x`, each from two of those.

    No input is extreme in them, but a hidden channel that `x` hardly woke may be.
    """
    random, mean = np.random.RandomState(0), x.mean(axis=0)
    first, second = x[random.randint(len(x), size=(2, count))] - mean
    angle = random.uniform(0, 2 * np.pi, (count, 1, 1, 1)).astype(np.float32)
    mixed = mean + np.cos(angle) * first + np.sin(angle) * second
    return np.clip(mixed, x.min(axis=0), x.max(axis=0))


def stretched(x: Reals, odds: float) -> Reals:
    """The most extreme samples, as they might be in a set `odds` times as large as `x`.

    A channel's tail is fitted to the samples with the largest peaks: as a power if it is long, and
    else as an exponential. The channels with the longest tails get a sample each.
    """
    if len(x) < _FEWEST_SAMPLES:
        return x[:0]
    pixels = x[:, :: x.shape[1] // 8 + 1, :: x.shape[2] // 8 + 1]
    low, middle, high = np.quantile(pixels, [0.16, 0.5, 0.84], axis=(0, 1, 2))
    spread = (high - low) / 2
    peaks = np.hstack([x.max(axis=(1, 2)) - middle, middle - x.min(axis=(1, 2))])
    top = np.sort(peaks, axis=0)[-_TAIL_SAMPLES - 1 :]
    # A channel that is nearly always at its middle, as a flag is, shows no tail.
    top = np.where(top[0] > 0, top, 1)
    excess = (top[1:] - top[0]).mean(axis=0)
    exponential = 1 + excess * np.log(odds) / top[-1]
    power = odds ** np.log(top[1:] / top[0]).mean(axis=0)
    reach = top[-1] / (np.sqrt(2 * np.log(x[..., 0].size)) * np.tile(spread, 2))
    # One end's evidence is weak, so less of it will do where the other ends show the same.
    is_long = reach > (1 if np.median(reach) > 1 else _LONG_TAIL)
    stretch = np.minimum(np.where(is_long, power, exponential), _MOST_STRETCH)
    ends = np.argsort(-stretch, kind="stable")[:_STRETCHED_SAMPLES]
    ends = ends[stretch[ends] > _LEAST_STRETCH]
    samples = x[peaks[:, ends].argmax(axis=0)]
    for sample, end in zip(samples, ends, strict=True):
        channel, sign = end % len(middle), 1 if end < len(middle) else -1
        beyond = np.maximum(sign * (sample[..., channel] - middle[channel]), 0)
        sample[..., channel] += sign * (stretch[end] - 1) * beyond
    return samples
