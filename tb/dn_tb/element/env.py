"""The element's scoreboard, coverage and environment."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from dn_models import element, psi
from dn_models.element import LANES
from dn_tb.base.components import Coverage, Scoreboard
from dn_tb.base.corners import Lanes, weight_range
from dn_tb.base.cover import Point, cross
from dn_tb.base.test import Env
from dn_tb.element.agent import ElementAgent
from dn_tb.element.item import DotProduct

MODELS: dict[str, Callable[[Lanes, Lanes, int], Lanes]] = {
    "psi": lambda x, weights, bits: x @ psi.nearest(weights, bits),
    "exact": lambda x, weights, bits: x @ weights,
    "binary": lambda x, weights, bits: x @ (1 - 2 * (weights & 1)),
}
"""The dot product, by what a design makes of a weight: the nearest PSI value, the weight itself,
or +1 and -1. It is plain arithmetic, and shares no step with the MBS and MOA that it judges."""

_LANE_CORNERS = (
    "input 0, negative term",
    "input 255, most negative weight",
    "input 255, largest weight",
    "input 255, weight 0",
    "weight not representable",
)


@cache
def negative_terms(bits: int) -> Lanes:
    """What each weight adds to NUM_P. Index it by the weight, negative or not."""
    weights = np.roll(weight_range(bits), 2 ** (bits - 1))
    return element.num_p(weights[:, None], bits).sum(axis=-1)


@cache
def points(bits: int) -> tuple[Point, ...]:
    weights = weight_range(bits).tolist()
    most = LANES * psi.term_count(bits)
    listed = (
        ("weight", "Every weight code in every lane", cross(range(LANES), weights)),
        ("mbs", "Each weight has met all 256 inputs within one test", cross(weights)),
        ("num_p", "NUM_P, the count of negative terms, from 0 to all", cross(range(most + 1))),
        ("corner", "Each corner in each lane", cross(range(LANES), _LANE_CORNERS)),
        (
            "sum",
            "The sum's sign and extremes",
            ("smallest", "negative", "0", "positive", "largest"),
        ),
    )
    return tuple(Point(f"element.{name}", text, bins, True) for name, text, bins in listed)


class ElementScoreboard(Scoreboard):
    def predict(self, request: DotProduct) -> int:
        model = MODELS[self.context.options["weights"]]
        return int(model(request.x, request.weights, self.context.weight_bits))


class ElementCoverage(Coverage):
    """It keeps the transactions and counts them all at the end, which is many times quicker."""

    def points(self) -> Iterable[Point]:
        return points(self.context.weight_bits)

    def build_phase(self) -> None:
        super().build_phase()
        self._seen: list[DotProduct] = []

    def write(self, request: DotProduct) -> None:
        self._seen.append(request)

    def extract_phase(self) -> None:
        if not self._seen:
            return
        bits = self.context.weight_bits
        x = np.array([request.x for request in self._seen])
        weights = np.array([request.weights for request in self._seen])
        self._count("element.weight", np.broadcast_to(np.arange(LANES), x.shape), weights)
        self._count("element.num_p", negative_terms(bits)[weights].sum(axis=1))
        met, inputs = np.unique(np.unique(weights * 256 + x) // 256, return_counts=True)
        self._count("element.mbs", met[inputs == 256])
        self._cover_corners(x, weights, bits)
        self._cover_sums((x * psi.nearest(weights, bits)).sum(axis=1), bits)

    def _count(self, point: str, *axes: np.ndarray) -> None:
        samples = np.stack([axis.ravel() for axis in axes], axis=1)
        cells, counts = np.unique(samples, axis=0, return_counts=True)
        for cell, count in zip(cells.tolist(), counts.tolist(), strict=True):
            self.hit(point, *cell, count=count)

    def _cover_corners(self, x: Lanes, weights: Lanes, bits: int) -> None:
        every = weight_range(bits)
        found = (
            (x == 0) & (negative_terms(bits)[weights] > 0),
            (x == 255) & (weights == every[0]),
            (x == 255) & (weights == every[-1]),
            (x == 255) & (weights == 0),
            (x > 0) & (psi.nearest(weights, bits) != weights),
        )
        for corner, where in zip(_LANE_CORNERS, found, strict=True):
            for lane in np.flatnonzero(where.any(axis=0)):
                self.hit("element.corner", lane, corner, count=int(where[:, lane].sum()))

    def _cover_sums(self, sums: Lanes, bits: int) -> None:
        smallest, largest = 255 * LANES * psi.values(bits)[[0, -1]]
        conditions = (sums == smallest, sums < 0, sums == 0, sums < largest)
        self._count(
            "element.sum",
            np.select(conditions, ("smallest", "negative", "0", "positive"), "largest"),
        )


class ElementEnv(Env):
    agent_type = ElementAgent
    scoreboard_type = ElementScoreboard
    coverage_type = ElementCoverage
