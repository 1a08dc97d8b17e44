"""The NT's sequences and tests."""

import itertools
from collections.abc import Iterator

import numpy as np
from cocotb.triggers import RisingEdge

from dn_models.nt import ELEMENTS, SHIFTS, Op
from dn_tb.base import corners, pins
from dn_tb.base.components import Sequence
from dn_tb.base.context import Context
from dn_tb.base.corners import pick
from dn_tb.base.test import BenchTest
from dn_tb.nt.agent import SHAPE, Step
from dn_tb.nt.env import SLOTS, NtEnv


class RandomSteps(Sequence):
    """Interleaved accumulations. Each step is likely to continue a slot that was just written."""

    def __init__(self, context: Context, count: int) -> None:
        super().__init__(context)
        self.count = count

    def items(self) -> Iterator[Step]:
        recent: list[int] = []
        for _ in range(self.count):
            stay = recent and self.rng.random() < 0.6
            slot = pick(self.rng, recent[-3:]) if stay else int(self.rng.integers(SLOTS))
            yield self.step(pick(self.rng, tuple(Op)), slot, slot in recent and self._chance(0.75))
            recent.append(slot)

    def step(self, op: Op, slot: int, acc_sel: bool) -> Step:
        return Step(
            corners.inputs(self.rng, SHAPE),
            corners.weights(self.rng, SHAPE, self.context.weight_bits),
            corners.accumulators(self.rng, ELEMENTS),
            op,
            int(self.rng.integers(SHIFTS)),
            acc_sel,
            slot,
            gap=int(self.rng.integers(1, 4)) if self._chance(0.2) else 0,
        )

    def _chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)


class DeepAccumulations(RandomSteps):
    """One run of `count` steps into a slot for each operation, as the paper's case 6 makes."""

    def items(self) -> Iterator[Step]:
        for op in Op:
            slot = int(self.rng.integers(SLOTS))
            yield from (self.step(op, slot, acc_sel=depth > 0) for depth in range(self.count))


class Extremes(Sequence):
    """The largest and smallest sums at every shift, from biases that they wrap round."""

    def items(self) -> Iterator[Step]:
        weights = corners.weight_range(self.context.weight_bits)[[0, -1]]
        biases = (0, -1, 2**31 - 1, -(2**31))[: self.context.length(4, 1)]
        for op, shift, weight, bias in itertools.product(Op, range(SHIFTS), weights, biases):
            x, base = np.full(SHAPE, 255), np.full(ELEMENTS, bias)
            yield Step(x, np.full(SHAPE, weight), base, op, shift, acc_sel=False, slot=0)


class NtTest(BenchTest):
    bench = "nt"
    env_type = NtEnv

    async def run_sequence(self, sequence: Sequence) -> None:
        # The wrapper takes the lanes at the falling edge, which is where a reset ends.
        await RisingEdge(self.context.dut.clk_i)
        await sequence.start(self.env.agent.sequencer)


class NtRandom(NtTest):
    """Random operations, shifts and slots, back to back and with noise in the gaps."""

    name = "nt_random"

    async def stimulus(self) -> None:
        await self.run_sequence(RandomSteps(self.context, self.context.length(200, 25)))
        await self.run_sequence(DeepAccumulations(self.context, self.context.length(17, 2)))


class NtExtremes(NtTest):
    """All 200 lanes at their extreme products, at every shift, wrapping the accumulators."""

    name = "nt_extremes"
    random = False

    async def stimulus(self) -> None:
        await self.run_sequence(Extremes(self.context))


class NtReset(NtTest):
    """A reset drops the steps that are under way, and later ones are right."""

    name = "nt_reset"

    async def stimulus(self) -> None:
        for _ in range(self.context.length(6, 1)):
            await self.run_sequence(RandomSteps(self.context, 4))
            # Raised with no item, so that the reset finds a step in both stages and one entering.
            self.env.agent.driver.pins.put({"valid_i": 1, "acc_sel_i": 0})
            await pins.reset(self.context.dut)
            self.env.agent.driver.pins.put({"valid_i": 0})
        await self.run_sequence(RandomSteps(self.context, 4))
