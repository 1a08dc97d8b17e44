"""Choose the calibration samples to use, and which of them to hold out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.host import Host
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Reals
from digital_neuron.messages.errors import UserError

MOST_SAMPLES, MOST_STEPS = 1000, 20_000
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
    """Samples in the file's layout. The first `fitted` alone decide ranges and weights.

    `sources` says where each stood among those that were given. `synthetic` samples are made up,
    for a quantised file that states its own ranges. The ranges must also hold the `rare` ones.
    `states` are the values that the float graph's state has as each sample begins.
    """

    samples: Inputs
    sources: NDArray[np.intp]
    fitted: int
    outliers: int
    synthetic: bool
    states: Sequence[Reals] = ()
    rare: Reals | None = None

    def inputs(self, host: Host, count: int | None = None) -> list[Reals]:
        """The accelerator's inputs and state, for the first so many samples or for all."""
        given = [np.asarray(x, np.float32) for x in host.send(self.samples[:count])]
        return [*given, *(state[:count] for state in self.states)]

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
    most = MOST_STEPS if graph.accelerator.state else MOST_SAMPLES
    return max(FEWEST_SAMPLES, min(most, affordable))


def choose(graph: PartitionedGraph, given: Array | Inputs, synthetic: bool = False) -> Calibration:
    """A seeded choice from all that are `given`, since a file may be sorted by class.

    The steps of streams stay in order. None is held out, since its neighbours would give it away.
    """
    x = Inputs.of(given)
    for array, port in zip(x.arrays, graph.host.inputs, strict=True):
        if array.shape[1:] != port.shape:
            raise UserError(
                f"calibration samples have the shape {array.shape[1:]}, "
                f"and the model takes {port.shape}"
            )
    if len(x) == 0:
        raise UserError("there are no calibration samples")
    is_stream = bool(graph.accelerator.state)
    # RandomState's stream, unlike Generator's, is the same in every release of NumPy.
    order = np.arange(len(x)) if is_stream else np.random.RandomState(0).permutation(len(x))
    order = order[: sample_limit(graph)]
    samples = x[order].map(partial(np.asarray, dtype=np.float32))
    peaks = np.array([np.abs(each).reshape(len(order), -1).max(axis=1) for each in samples.arrays])
    if not np.isfinite(peaks).all():
        first = order[~np.isfinite(peaks).all(axis=0)].min()
        raise UserError(f"calibration sample {first} holds NaN or infinity")
    if is_stream:
        return Calibration(samples, order, len(order), 0, synthetic, graph.states(samples))
    kept = np.all([each <= _largest_real_peak(each) for each in peaks], axis=0) | synthetic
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
