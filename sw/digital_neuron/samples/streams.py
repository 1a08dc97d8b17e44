"""Where streams begin among samples, and which of their steps to calibrate on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_LEAST_STRETCH = 250
"""State takes time to build up, so streams are left out before any is cut shorter than this."""

Steps = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Streams:
    """`count` steps in recordings that begin at `firsts`. Each is cut after every `period`."""

    count: int
    firsts: Steps
    period: int

    def start_of(self, steps: ArrayLike) -> Steps:
        """The step at which the stream of each of these began."""
        steps = np.asarray(steps, np.int64)
        first = self.firsts[np.searchsorted(self.firsts, steps, "right") - 1]
        return steps - (steps - first) % self.period

    def choose(self, most: int) -> Steps:
        """At most so many steps, in order: the leading stretches of a seeded choice of streams."""
        ends = [*self.firsts[1:], self.count]
        starts = np.concatenate(list(map(np.arange, self.firsts, ends, [self.period] * len(ends))))
        lengths = np.diff(starts, append=self.count)
        order = np.random.default_rng(0).permutation(len(starts))
        fitting = np.cumsum(np.minimum(lengths[order], _LEAST_STRETCH)) <= most
        chosen = order[: max(1, int(fitting.sum()))]
        # What the shorter streams leave of their share goes to the longer.
        stretches, left = {}, most
        for taken, stream in enumerate(sorted(chosen, key=lengths.__getitem__)):
            stretches[starts[stream]] = min(lengths[stream], left // (len(chosen) - taken))
            left -= stretches[starts[stream]]
        return np.concatenate([at + np.arange(stretches[at]) for at in sorted(stretches)])
