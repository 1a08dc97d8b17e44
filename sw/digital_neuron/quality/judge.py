"""Settle what kind of thing each of a model's outputs is, and judge them all."""

from collections.abc import Mapping

import numpy as np

from digital_neuron.ir.host import Host
from digital_neuron.ir.tensor import Array
from digital_neuron.quality.boxes import Detector
from digital_neuron.quality.figures import Figure, Outputs, Yardstick, channels_of

FEWEST_SAMPLES = 20
ONE_CLASS = 0.95


class Judge:
    """Knows the terms of each output, from the float model's outputs `exact`."""

    def __init__(
        self, host: Host, exact: Outputs, steps: Mapping[str, float], are_real: bool = True
    ) -> None:
        self.steps = steps
        members = {name: channels_of(name, y.shape[1:], host.heads) for name, y in exact.items()}
        self.yardsticks = [Yardstick(n, y, members[n], steps.get(n, 0.0)) for n, y in exact.items()]
        ranks = host.tail and {"NonMaxSuppression", "TopK"} & set(host.tail.operators)
        self._detector = Detector.of(exact, members, bool(ranks))
        self.classifies = _classifies(
            host, self.yardsticks[0], next(iter(exact.values())), are_real
        )

    def figures(self, ours: Outputs, theirs: Outputs) -> list[Figure]:
        """One for each output, but that a detector's lists have one between them."""
        first, *others = self.yardsticks
        is_scores = self.classifies and first.terms == "values"
        found = [
            first.figure(ours[first.name], theirs[first.name], "classes" if is_scores else None)
        ]
        found += [each.figure(ours[each.name], theirs[each.name]) for each in others]
        if (detector := self._detector) is None:
            return found
        rest = [] if detector.ranked else [f for f in found if f.name not in detector.columns]
        error = 0.0 if detector.ranked else max(f.error for f in found if f not in rest)
        return [detector.figure(ours, theirs, error), *rest]

    def error(self, ours: Outputs, theirs: Outputs) -> float:
        """That of the worst output's values."""
        return max(figure.error for figure in self.figures(ours, theirs))


def _classifies(host: Host, first: Yardstick, exact: Array, are_real: bool) -> bool | None:
    """Whether the largest value names a class: not in a map, a rebuilt input or a set of points.

    Scores take turns to be the largest, and vary from sample to sample as much as among themselves.
    """
    flat = exact.reshape(len(exact), -1)
    if sum(length > 1 for length in exact.shape[1:]) != 1:
        return False
    if first.terms == "classes":
        return True
    if flat.shape[1] == host.input.order.size or host.heads[0].tensor.pixels > 1:
        return False
    if len(flat) < FEWEST_SAMPLES or not are_real:
        return None
    take_turns = np.bincount(flat.argmax(axis=1)).max() < ONE_CLASS * len(flat)
    return bool(take_turns and np.median(flat.var(axis=0)) > 0.1 * flat.var())
