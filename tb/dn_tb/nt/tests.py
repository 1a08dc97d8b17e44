"""The NT's sequences and tests."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np
from cocotb.triggers import RisingEdge

from dn_models.nt import ELEMENTS, SHIFTS, Op
from dn_tb.base import corners, pins
from dn_tb.base.components import Sequence
from dn_tb.base.context import Context
from dn_tb.base.test import BenchTest
from dn_tb.nt.env import NtEnv
from dn_tb.nt.item import SHAPE, SLOTS, Step


class RandomSteps(Sequence):
    """Interleaved accumulations."""

    def __init__(self, context: Context, count: int) -> None:
        super().__init__(context)
        self.count = count
        self.written: list[int] = []

    def items(self) -> Iterator[Step]:
        if not Step.create().permits(acc_sel=0):  # Even so, something must start the slots.
            for slot in range(SLOTS):
                yield self.step({"slot": slot, "acc_sel": 0}, off=["acc_sel"])
        yield from map(self.step, self.preferences())

    def preferences(self) -> Iterator[dict[str, int]]:
        """Soft values for each step."""
        return itertools.repeat({}, self.count)

    def step(self, soft: dict[str, int], off: Collection[str] = ()) -> Step:
        step = Step.create(written=self.written).randomize(self.rng, soft=soft, off=off)
        self.written = [*self.written, step.slot]
        return step


class DeepAccumulations(RandomSteps):
    """One run of `count` steps into a slot for each operation, as the paper's case 6 makes."""

    def preferences(self) -> Iterator[dict[str, int]]:
        for op in Op:
            yield {"op": op, "acc_sel": 0}
            for _ in range(self.count - 1):
                yield {"op": op, "slot": self.written[-1], "acc_sel": 1}


class Extremes(Sequence):
    """The largest and smallest sums at every shift, from biases that they wrap round."""

    def items(self) -> Iterator[Step]:
        weights = corners.weight_range(self.context.weight_bits)[[0, -1]]
        biases = (0, -1, 2**31 - 1, -(2**31))[: self.context.length(4, 1)]
        for op, shift, weight, bias in itertools.product(Op, range(SHIFTS), weights, biases):
            yield Step.create(
                op=op,
                shift=shift,
                slot=0,
                acc_sel=0,
                gap=0,
                bias=np.full(ELEMENTS, bias),
                x=np.full(SHAPE, 255),
                weights=np.full(SHAPE, weight),
            )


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
