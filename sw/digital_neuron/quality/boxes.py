"""Judge a detector by the boxes that it finds.

A detector gives a list of places, each with four numbers for a box and some scores, in one output
or several. Detectors code their boxes in many ways, so two match if their four numbers are near.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from digital_neuron.ir.tensor import Array
from digital_neuron.quality.figures import FEWEST_EVENTS, Figure, Outputs

_CONFIDENT = 0.25
"""The score at which a box counts. The other network must give it at least half as much."""
_NEAR = 0.2
"""In standard deviations of each of a box's numbers."""
_MOST_BOXES = 0.02
"""The share of its places at which a detector that has not ranked them may see a box."""
_MOST_COMPARED = 300


@dataclass(frozen=True, eq=False)
class Detector:
    """`columns` has each output's values by number, as (channels, places), the boxes' first.

    Of the channels after those, `scored` are scores, and `labels` must be equal in two boxes. If
    it is `ranked`, a box may stand at another place in the other list.
    """

    columns: Mapping[str, Array]
    scored: Array
    labels: Array
    tolerance: Array
    has_objectness: bool
    ranked: bool

    @classmethod
    def of(cls, exact: Outputs, channels: Mapping[str, Array], ranked: bool) -> "Detector | None":
        """None unless the float model's outputs are those of a detector that has found some."""
        lists = [name for name, y in exact.items() if sum(n > 1 for n in y.shape[1:]) == 2]
        if not (wide := [name for name in lists if len(channels[name]) >= 4]):
            return None
        first = min(wide, key=lambda name: len(channels[name]) != 4)
        places, columns = channels[first].shape[1], {first: channels[first]}
        for name, members in channels.items():
            if name != first and places in (members.shape[1], members.size):
                columns[name] = members.reshape(-1, places)
        table = np.concatenate([_table(columns, exact, n) for n in range(min(8, _count(exact)))], 1)
        box, rest = table[:4], table[4:]
        labels = (rest == np.rint(rest)).all(axis=1) & ranked
        is_share = (rest.min(axis=1) >= 0) & (rest.max(axis=1) <= 1)
        scored = is_share & ~labels & (ranked | (np.mean(rest > 0.5, axis=1) < 0.5))
        spans = np.sum(np.median(box, axis=1) - box.min(axis=1) > 0.1 * np.ptp(box, axis=1))
        if not scored.any() or not (ranked or spans >= 2):
            return None
        for has_objectness in (False, True)[: scored.sum()]:
            found = cls(columns, scored, labels, _NEAR * box.std(axis=1), has_objectness, ranked)
            if ranked or np.mean(found._scores(table).max(axis=0) >= _CONFIDENT) <= _MOST_BOXES:
                has_enough = ranked or found.figure(exact, exact).answers >= FEWEST_EVENTS
                return found if has_enough else None
        return None

    def figure(self, ours: Outputs, theirs: Outputs, error: float = 0.0) -> Figure:
        """The answers are the file's boxes, and those that only we find."""
        boxes = missed = extra = 0
        for sample in range(_count(ours)):
            mine, other = (_table(self.columns, each, sample) for each in (ours, theirs))
            is_found = self._found(other, mine)
            boxes, missed = boxes + len(is_found), missed + int(np.sum(~is_found))
            extra += int(np.sum(~self._found(mine, other)))
        name = next(iter(self.columns))
        return Figure(name, "boxes", error, None, missed + extra, boxes + extra, False)

    def _scores(self, table: Array) -> Array:
        scores = table[4:][self.scored]
        return scores[0] * scores[1:] if self.has_objectness else scores

    def _found(self, table: Array, other: Array) -> Array:
        """For each box that counts in `table`, whether `other` has it."""
        scores, answers = self._scores(table), self._scores(other)
        places = np.flatnonzero(scores.max(axis=0) >= _CONFIDENT)[:_MOST_COMPARED, None]
        rivals = np.arange(min(table.shape[1], _MOST_COMPARED))[None] if self.ranked else places
        is_near = np.abs(table[:4, places] - other[:4, rivals]) <= self.tolerance[:, None, None]
        is_alike = table[4:][self.labels][:, places] == other[4:][self.labels][:, rivals]
        is_seen = answers[scores.argmax(axis=0)[places], rivals] >= _CONFIDENT / 2
        return (is_near.all(axis=0) & is_alike.all(axis=0) & is_seen).any(axis=1)


def _table(columns: Mapping[str, Array], outputs: Outputs, sample: int) -> Array:
    return np.concatenate([outputs[name][sample].ravel()[each] for name, each in columns.items()])


def _count(outputs: Outputs) -> int:
    return len(next(iter(outputs.values())))
