"""The NT's scoreboard, coverage and environment."""

from collections.abc import Iterable

import numpy as np

from dn_models import nt, psi
from dn_models.element import LANES
from dn_models.nt import ELEMENTS, SHIFTS, Op
from dn_tb.base.components import Coverage, Scoreboard, Sink
from dn_tb.base.corners import Lanes
from dn_tb.base.cover import Point, cross
from dn_tb.base.failure import require
from dn_tb.base.test import Env
from dn_tb.nt.agent import NtAgent
from dn_tb.nt.item import SLOTS, Step

_ADDING = (Op.EACH.name, Op.SUM.name)
_DEPTHS = ("1", "2", "3", "4", "5-15", "16+")
_SOURCES = ("bias", "ACC_SEL")
POINTS = (
    Point(
        "nt.operation",
        "Each operation with each shift, from the bias and with ACC_SEL",
        cross(Op.__members__, range(SHIFTS), _SOURCES),
    ),
    Point("nt.slot", "Each slot started and continued", cross(range(SLOTS), _SOURCES)),
    Point(
        "nt.depth",
        "Steps accumulated into one result, by the last one's operation",
        cross(Op.__members__, _DEPTHS),
    ),
    Point(
        "nt.reuse",
        "Clocks between writing a slot and continuing from it",
        cross(Op.__members__, ("1", "2", "3+")),
    ),
    Point(
        "nt.wrap",
        "Each accumulator wraps round 32 bits, each way",
        cross(_ADDING, range(ELEMENTS), ("up", "down")),
    ),
    Point(
        "nt.extreme",
        "All 200 lanes at their largest or smallest product together, at each shift",
        cross(_ADDING, range(SHIFTS), ("largest", "smallest")),
    ),
    Point(
        "nt.max",
        "Which side a MAX step keeps, in each element",
        cross(range(ELEMENTS), ("base", "product", "equal")),
    ),
)


class NtScoreboard(Scoreboard):
    def build_phase(self) -> None:
        super().build_phase()
        self.slots: dict[int, Lanes] = {}

    def predict(self, step: Step) -> Lanes:
        known = not step.acc_sel or step.slot in self.slots
        require(known, "illegal stimulus", f"slot {step.slot} is continued before it is started")
        base = self.slots[step.slot] if step.acc_sel else step.bias
        dots = nt.products(step.x, step.weights, self.context.weight_bits)
        self.slots[step.slot] = nt.step(dots, step.op, step.shift, base)
        return self.slots[step.slot]


class NtCoverage(Coverage):
    def points(self) -> Iterable[Point]:
        return POINTS

    def build_phase(self) -> None:
        super().build_phase()
        self.responses = Sink("responses", self, self._result)
        self._clock = 0
        self._written: dict[int, int] = {}
        self._depth: dict[int, int] = {}
        self._slots: dict[int, Lanes] = {}
        self._last_slot = 0
        values = psi.values(self.context.weight_bits)
        self._extremes = {"largest": 255 * LANES * values[-1], "smallest": 255 * LANES * values[0]}

    def write(self, step: Step) -> None:
        op, source = step.op.name, _SOURCES[step.acc_sel]
        self._clock += 1 + step.gap
        self.hit("nt.operation", op, step.shift, source)
        self.hit("nt.slot", step.slot, source)
        depth = self._depth[step.slot] + 1 if step.acc_sel else 1
        self.hit("nt.depth", op, depth if depth < 5 else "5-15" if depth < 16 else "16+")
        if step.acc_sel:
            distance = self._clock - self._written[step.slot]
            self.hit("nt.reuse", op, distance if distance < 3 else "3+")
        self._depth[step.slot], self._written[step.slot] = depth, self._clock
        self._last_slot = step.slot
        self._cover_values(step, self._slots[step.slot] if step.acc_sel else step.bias)

    def _result(self, accumulators: Lanes) -> None:
        self._slots[self._last_slot] = accumulators

    def _cover_values(self, step: Step, base: Lanes) -> None:
        dots = nt.products(step.x, step.weights, self.context.weight_bits)
        if step.op == Op.MAX:
            for element, side in enumerate(np.sign((base & 255) - (dots & 255))):
                self.hit("nt.max", element, ("equal", "base", "product")[side])
            return
        exact = base + nt.addends(dots, step.op, step.shift)
        for element in np.flatnonzero(exact != exact.astype(np.int32)).tolist():
            self.hit("nt.wrap", step.op.name, element, "up" if exact[element] > 0 else "down")
        for name, extreme in self._extremes.items():
            if (dots == extreme).all():
                self.hit("nt.extreme", step.op.name, step.shift, name)


class NtEnv(Env):
    agent_type = NtAgent
    scoreboard_type = NtScoreboard
    coverage_type = NtCoverage

    def connect_phase(self) -> None:
        super().connect_phase()
        self.agent.monitor.responses.connect(self.coverage.responses)
