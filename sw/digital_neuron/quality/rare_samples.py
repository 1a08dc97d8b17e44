"""Try the samples that the calibration set only hints at, as a longer run would meet them."""

from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals
from digital_neuron.passes.lowering import IntegerNetwork
from digital_neuron.passes.measuring import Measurement
from digital_neuron.quality.figures import Outputs
from digital_neuron.quality.judge import Judge
from dn_models import inference

_RUN_SAMPLES, _MOST_RUNS, _BLEND_ELEMENTS = 500, 8, 1 << 22
_ODDS = 10
"""A stretched sample is as rare as one in so many calibration sets."""
_TOP_SAMPLES, _FEWEST_SAMPLES = 8, 32
_MOST_STRETCH, _LEAST_STRETCH = 4.0, 1.2
_HEAVY = 1.6
"""A peak this much further out than a normal distribution's shows a heavy end."""
_STRETCHED_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class RareSamples:
    """The error of a run of some hundred samples that has one of `stretched` in it, and that of
    the worst of several runs of blended ones. The samples are in the file's layout.
    """

    stretched: Reals
    stretched_error: float = 0.0
    blended_error: float = 0.0

    @property
    def error(self) -> float:
        return max(self.stretched_error, self.blended_error)


def rare_samples(
    graph: PartitionedGraph, measured: Measurement, integer: IntegerNetwork, judge: Judge
) -> RareSamples:
    """Input that is made of bytes can be no larger than it has been.

    Only a network with one input and no state is tried.
    """
    x, *others = measured.samples.inputs(graph.host, measured.samples.fitted)
    if measured.samples.synthetic or others or measured.byte_steps[0] or len(x) < _FEWEST_SAMPLES:
        return RareSamples(x[:0])

    def as_samples(tensor: Reals) -> Reals:
        flat = tensor.reshape(len(tensor), x[0].size)[:, np.argsort(graph.input.order)]
        return flat.reshape(len(tensor), *graph.input.shape)

    def both(samples: Reals) -> tuple[Outputs, Outputs]:
        raws = inference.run_outputs(integer.network, *integer.host.send(samples))
        return integer.host.receive(raws), graph.run(samples)

    far, of_far, of_blends = as_samples(_stretched(x, _ODDS)), 0.0, 0.0
    if len(far):
        ours, exact = both(far)
        of_far = max(
            y.with_one(ours[y.name], exact[y.name], _RUN_SAMPLES) for y in judge.yardsticks
        )
    for run in range(min(_MOST_RUNS, _BLEND_ELEMENTS // graph.elements // _RUN_SAMPLES)):
        ours, exact = both(as_samples(_blended(x, run)))
        of_blends = max(of_blends, Judge(graph.host, exact, judge.steps).error(ours, exact))
    return RareSamples(far, of_far, of_blends)


def _blended(x: Reals, seed: int) -> Reals:
    """New samples with the mean, the covariance and the range of `x`, each from two of those.

    No input is extreme in them, but a hidden channel that `x` hardly reached may be.
    """
    random, mean = np.random.RandomState(seed), x.mean(axis=0)
    first, second = x[random.randint(len(x), size=(2, _RUN_SAMPLES))] - mean
    angle = random.uniform(0, 2 * np.pi, (_RUN_SAMPLES, 1, 1, 1)).astype(np.float32)
    mixed = mean + np.cos(angle) * first + np.sin(angle) * second
    # An input that is nearly always at rest, as a spike is, keeps its size and may meet any other.
    is_sparse = np.equal(*np.quantile(x, [0.16, 0.84], axis=0))
    mixed = np.where(
        is_sparse, np.take_along_axis(x, random.randint(len(x), size=mixed.shape), 0), mixed
    )
    return np.clip(mixed, x.min(axis=0), x.max(axis=0))


def _stretched(x: Reals, odds: float) -> Reals:
    """The most extreme samples, as they might be in a set `odds` times as large as `x`.

    Each end of a channel is fitted to the samples with the largest peaks: as a power if it is
    heavy, and else as an exponential. The ends that reach furthest get a sample each.
    """
    pixels = x[:, :: x.shape[1] // 8 + 1, :: x.shape[2] // 8 + 1]
    low, middle, high = np.quantile(pixels, [0.16, 0.5, 0.84], axis=(0, 1, 2))
    spread = (high - low) / 2
    peaks = np.hstack([x.max(axis=(1, 2)) - middle, middle - x.min(axis=(1, 2))])
    top = np.sort(peaks, axis=0)[-_TOP_SAMPLES - 1 :]
    # A channel that is nearly always at its middle has only a few peaks to go by.
    count, least = np.sum(top > 0, axis=0), top.min(axis=0, where=top > 0, initial=np.inf)
    top = np.where(count > 0, np.maximum(top, least), 1)
    exponential = 1 + (top - top[0]).sum(axis=0) / np.maximum(count - 1, 1) * np.log(odds) / top[-1]
    power = odds ** np.log(top[1:] / top[0]).mean(axis=0)
    normal = np.sqrt(2 * np.log(x[..., 0].size)) * np.tile(spread, 2)
    reach = np.divide(top[-1], normal, out=np.zeros_like(normal), where=normal > 0)
    # One end's evidence is weak, so less of it will do where the other ends show the same.
    is_heavy = reach > (1 if np.median(reach) > 1 else _HEAVY)
    stretch = np.minimum(np.where(is_heavy, power, exponential), _MOST_STRETCH)
    ends = np.argsort(-stretch, kind="stable")[:_STRETCHED_SAMPLES]
    ends = ends[stretch[ends] > _LEAST_STRETCH]
    samples = x[peaks[:, ends].argmax(axis=0)]
    for sample, end in zip(samples, ends, strict=True):
        channel, sign = end % len(middle), 1 if end < len(middle) else -1
        beyond = np.maximum(sign * (sample[..., channel] - middle[channel]), 0)
        sample[..., channel] += sign * (stretch[end] - 1) * beyond
    return samples
