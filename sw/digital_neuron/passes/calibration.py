"""Choose the calibration samples to use, and which of them to hold out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals
from digital_neuron.messages.errors import UserError

MOST_SAMPLES = 1000
FEWEST_SAMPLES = 8
_ELEMENT_BUDGET = 10**8
"""Elements of the largest tensor, over all samples. This bounds the memory."""
_MAC_BUDGET = 25 * 10**10
_HOLD_OUT_FROM = 20
_HOLD_OUT_SHARE = 5
_LONE_RATIO, _WILD_RATIO, _WILD_SHARE = 8, 64, 0.02
"""One sample alone is taken for a mistake at the first ratio, and a few at the second."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Samples in the ONNX layout. The first `fitted` alone decide ranges and weights.

    `sources` says where each stood among those that were given. `synthetic` samples are made up,
    for a quantised file that states its own ranges. The ranges must also hold the `rare` ones.
    """

    samples: Reals
    sources: NDArray[np.intp]
    fitted: int
    outliers: int
    synthetic: bool
    rare: Reals | None = None

    @property
    def fitting(self) -> Reals:
        return self.samples[: self.fitted]

    @property
    def held_out(self) -> bool:
        return self.fitted < len(self.samples)

    @property
    def checked(self) -> slice:
        """The samples on which errors are measured."""
        return slice(self.fitted if self.held_out else 0, None)


def sample_limit(graph: PartitionedGraph) -> int:
    """How many calibration samples the quantiser uses at most. Larger networks get fewer."""
    affordable = min(_ELEMENT_BUDGET // graph.largest_tensor, _MAC_BUDGET // max(graph.macs, 1))
    return max(FEWEST_SAMPLES, min(MOST_SAMPLES, affordable))


def choose(graph: PartitionedGraph, x: Reals, synthetic: bool = False) -> Calibration:
    """A seeded choice from all of `x`, since a file may be sorted by class."""
    if x.shape[1:] != graph.input.shape:
        raise UserError(
            f"calibration samples have the shape {x.shape[1:]}, "
            f"and the model takes {graph.input.shape}"
        )
    if len(x) == 0:
        raise UserError("there are no calibration samples")
    # RandomState's stream, unlike Generator's, is the same in every release of NumPy.
    order = np.random.RandomState(0).permutation(len(x))[: sample_limit(graph)]
    samples = np.asarray(x[order], np.float32)
    peaks = np.abs(samples).reshape(len(samples), -1).max(axis=1)
    if not np.isfinite(peaks).all():
        first = order[~np.isfinite(peaks)].min()
        raise UserError(f"calibration sample {first} holds NaN or infinity")
    kept = (peaks <= _largest_real_peak(peaks)) | synthetic
    count = int(kept.sum())
    held_out = count // _HOLD_OUT_SHARE if count >= _HOLD_OUT_FROM else 0
    return Calibration(samples[kept], order[kept], count - held_out, len(order) - count, synthetic)


def _largest_real_peak(peaks: Reals) -> float:
    """A wild sample would take nearly all of every tensor's 256 steps.

    But a large value that recurs is the event that the network looks for, and so is the end of a
    wide spread. Only samples beyond a wide gap are left out.
    """
    falling = np.sort(peaks)[::-1].astype(np.float64)
    for count in range(max(1, int(_WILD_SHARE * len(peaks))), 0, -1):
        ratio = _LONE_RATIO if count == 1 else _WILD_RATIO
        if len(peaks) >= 10 * count and falling[count - 1] > ratio * falling[count] > 0:
            return float(falling[count])
    return float(falling[0])
