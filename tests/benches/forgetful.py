"""Bench tests that each forget to wait for something, and one that forgets nothing."""

import cocotb
from cocotb.triggers import ClockCycles, Event, First, ReadOnly, RisingEdge, Timer, with_timeout

from dn_tb.base import pins
from dn_tb.base.awaits import background
from dn_tb.base.components import Sequence
from dn_tb.element.tests import ElementRandom


class _Few(Sequence):
    def items(self):
        every = ElementRandom.sequence_type(self.context).items()
        return (item for _, item in zip(range(3), every, strict=False))


class _Short(ElementRandom):
    sequence_type = _Few
    name = "forgetful"

    async def stimulus(self):
        await self.slip(self.context.dut.clk_i)
        await super().stimulus()

    async def check(self):
        await pins.clocks(10_000)
        raise AssertionError("too late to be seen")

    def edge(self):
        return RisingEdge(self.context.dut.clk_i)


class DropsCoroutine(_Short):
    async def slip(self, clk):
        self.check()


class StoresCoroutine(_Short):
    async def slip(self, clk):
        self.later = [self.check()]


class DropsTimer(_Short):
    async def slip(self, clk):
        Timer(5, "ns")


class DropsEdge(_Short):
    async def slip(self, clk):
        RisingEdge(clk)
        await RisingEdge(clk)


class DropsHelpersEdge(_Short):
    async def slip(self, clk):
        self.edge()


class DropsEvent(_Short):
    async def slip(self, clk):
        Event().wait()


class DropsPhase(_Short):
    async def slip(self, clk):
        ReadOnly()


class StoresTrigger(_Short):
    async def slip(self, clk):
        self.later = ClockCycles(clk, 3)


class NeverJoins(_Short):
    async def slip(self, clk):
        cocotb.start_soon(self.check())


class NeverStarts(_Short):
    async def slip(self, clk):
        self.later = cocotb.create_task(self.check())


class _Pause(Timer):
    def __init__(self):
        super().__init__(5, "ns")


class Careful(_Short):
    async def slip(self, clk):
        edge, done = self.edge(), Event()
        done.set()
        background(self.check())
        cocotb.start_soon(self.check()).cancel()
        cocotb.start_soon(pins.clocks(1))
        await cocotb.start_soon(pins.clocks(2))
        await First(done.wait(), Timer(5, "ns"))
        await with_timeout(ClockCycles(clk, 2), 100, "ns")
        await _Pause()
        await edge


CAUSES = {
    **dict.fromkeys((DropsCoroutine, StoresCoroutine, StoresTrigger), "await is missing"),
    **dict.fromkeys((DropsTimer, DropsEdge, DropsHelpersEdge), "await is missing"),
    **dict.fromkeys((DropsEvent, DropsPhase), "await is missing"),
    **dict.fromkeys((NeverJoins, NeverStarts), "task never joined"),
}
