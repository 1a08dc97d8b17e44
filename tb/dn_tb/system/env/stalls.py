"""Random timing for cocotbext-axi's channels, varied apart from the data."""

from collections.abc import Mapping
from typing import Any

from cocotb.task import Task
from cocotb.triggers import FallingEdge, RisingEdge
from numpy.random import Generator

from dn_tb.base import pins
from dn_tb.base.awaits import background
from dn_tb.base.pins import read
from dn_tb.system.env.bus_timing import BusTiming, Pace

Stream = Any
"""A cocotbext-axi source or sink. While its `pause` is set, it neither offers nor takes."""


class Stalls:
    """Gives each channel of one port timing of its own."""

    def __init__(self, streams: Mapping[str, Stream], rng: Generator):
        self._streams, self._rng = streams, rng
        self._tasks: dict[str, Task[None]] = {}

    def none(self) -> None:
        """Every channel goes at full speed."""
        for name in self._streams:
            self.release(name)

    def follow(self, timing: BusTiming, port: str) -> None:
        """Pace each channel as `timing` does that of the port `m_axi` or `s_axil`."""
        self.none()
        for name in self._streams:
            match getattr(timing, channel := f"{port}_{name}"):
                case Pace.STUTTER:
                    self.stutter(name, *timing.rhythm(channel))
                case Pace.AWAIT_VALID:
                    self._tasks[name] = background(self._wait_for_valid(name))

    def stutter(self, name: str, going: float, stopped: float) -> None:
        """A channel goes and stops for random times, with these means in clocks."""
        self.release(name)
        self._tasks[name] = background(self._stutter(self._streams[name], (going, stopped)))

    def hold(self, name: str) -> None:
        """Stop a channel until it is released."""
        self.release(name)
        self._streams[name].pause = True

    def release(self, name: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        self._streams[name].pause = False

    async def _stutter(self, stream: Stream, means: tuple[float, float]) -> None:
        await FallingEdge(stream.clock)
        while True:
            for stream.pause, mean in zip((False, True), means, strict=True):
                await pins.clocks(int(self._rng.geometric(1 / mean)))

    async def _wait_for_valid(self, name: str) -> None:
        """AXI lets a slave wait for valid, and for write data before it takes a write address."""
        stream = self._streams[name]
        data = self._streams["w"] if name == "aw" else None
        while True:
            stream.pause = True
            await FallingEdge(stream.clock)
            if not read(stream.valid):
                await RisingEdge(stream.valid)
            if data is not None and data.empty() and not read(data.valid):
                await RisingEdge(data.valid)
            await FallingEdge(stream.clock)
            stream.pause = False
            if read(stream.valid):
                await FallingEdge(stream.valid)
