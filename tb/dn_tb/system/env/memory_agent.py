"""The memory agent: cocotbext-axi's AXI4 slave over 4 GiB of noise, with faults on request."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import numpy as np
from cocotbext.axi import AxiBus, AxiSlave
from cocotbext.axi.axi_channels import AxiBTransaction, AxiRTransaction

from dn_tb.base.corners import pick
from dn_tb.base.failure import require
from dn_tb.system.env import signals
from dn_tb.system.env.axi_protocol import DECERR, PAGE_BYTES, SLVERR
from dn_tb.system.env.bus_timing import DEEPEST_QUEUE, BusTiming
from dn_tb.system.env.config import PortAgent
from dn_tb.system.env.stalls import Stalls

CHANNELS = ("ar", "r", "aw", "w", "b")
_RESPONSES = ("r", "b")


class Storage:
    """A byte that was never written holds noise, so that nothing can rely on finding a zero."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._pages: dict[int, bytearray] = {}

    def load(self, address: int, length: int) -> bytes:
        return b"".join(page[span] for page, span in self._spans(address, length))

    def store(self, address: int, data: bytes) -> None:
        done = 0
        for page, span in self._spans(address, len(data)):
            page[span] = data[done : done + span.stop - span.start]
            done += span.stop - span.start

    async def read(self, address: int, length: int) -> bytes:
        """What the slave calls."""
        return self.load(address, length)

    async def write(self, address: int, data: bytes) -> None:
        self.store(address, data)

    def _spans(self, address: int, length: int) -> list[tuple[bytearray, slice]]:
        spans = []
        while length:
            number, offset = divmod(address, PAGE_BYTES)
            if number not in self._pages:
                noise = np.random.default_rng([self._seed, number])
                self._pages[number] = bytearray(noise.bytes(PAGE_BYTES))
            size = min(length, PAGE_BYTES - offset)
            spans.append((self._pages[number], slice(offset, offset + size)))
            address, length = address + size, length - size
        return spans


class MemoryAgent(PortAgent):
    """Answers the design's bursts."""

    def start_of_simulation_phase(self) -> None:
        if not self.is_active:
            return
        dut, config = self.context.dut, self.config
        (self._rng,) = self.context.rng.spawn(1)
        self.storage = Storage(int(self._rng.integers(2**32)))
        bus = AxiBus.from_entity(signals.memory_bus(dut, config), case_insensitive=False)
        clock, reset, asserted = signals.clock_domain(dut, config)
        slave = AxiSlave(bus, clock, reset, self.storage, reset_active_level=asserted)
        self._beat_bytes = slave.read_if.byte_lanes
        self._streams = {
            name: getattr(slave.read_if if "r" in name else slave.write_if, f"{name}_channel")
            for name in CHANNELS
        }
        self.stalls = Stalls(self._streams, self._rng)
        self._fuses: dict[str, int] = {}
        self._errors: dict[str, int] = {}
        self._misplaced_last: int | None = None
        self._cutting = False
        for name in _RESPONSES:
            stream = self._streams[name]
            stream.send = partial(self._respond, name, stream.send)

    def follow(self, timing: BusTiming) -> None:
        """Take its stalls, and how many requests each channel can hold."""
        self.stalls.follow(timing, "m_axi")
        for name, stream in self._streams.items():
            stream.queue_occupancy_limit = timing.depth(f"m_axi_{name}")

    def steady(self) -> None:
        self.stalls.none()
        for stream in self._streams.values():
            stream.queue_occupancy_limit = DEEPEST_QUEUE

    def fail(self, channel: str, index: int, response: int | None = None) -> None:
        """Make response number `index` from now, on channel "r" or "b", an error."""
        real = channel in _RESPONSES and index >= 0 and response in (None, SLVERR, DECERR)
        require(real, "no such fault", f"response {index} on {channel!r} cannot be {response}")
        self._fuses[channel] = index
        self._errors[channel] = response or pick(self._rng, (SLVERR, DECERR))

    def misplace_last(self, index: int) -> None:
        """Invert RLAST on read beat number `index` from now. An early one cuts its burst short."""
        self._misplaced_last = index

    def answer_unasked(self, channel: str) -> None:
        """Put a response on channel "r" or "b" that belongs to no burst."""
        require(channel in _RESPONSES, "no such fault", f"{channel!r} carries no responses")
        stray = AxiRTransaction(rlast=1) if channel == "r" else AxiBTransaction()
        self._streams[channel].send_nowait(stray)

    def heal(self) -> None:
        """Withdraw the faults that have not happened yet."""
        self._fuses.clear()
        self._misplaced_last = None

    def check_phase(self) -> None:
        if not self.is_active:
            return
        waiting = [channel for channel, index in self._fuses.items() if index >= 0]
        waiting += ["r"] * (self._misplaced_last is not None)
        require(not waiting, "fault never happened", f"on {waiting}; `heal` withdraws one")

    async def _respond(
        self, channel: str, send: Callable[[Any], Awaitable[None]], response: Any
    ) -> None:
        if channel == "r" and self._cutting:
            self._cutting = not response.rlast
            return
        if channel == "r" and self._misplaced_last == 0:
            response.rlast = self._cutting = not response.rlast
            self._misplaced_last = None
        elif channel == "r" and self._misplaced_last:
            self._misplaced_last -= 1
        if channel in self._fuses:
            if self._fuses[channel] == 0:
                setattr(response, f"{channel}resp", self._errors[channel])
                if channel == "r":
                    response.rdata = int.from_bytes(self._rng.bytes(self._beat_bytes))
            self._fuses[channel] -= 1
        await send(response)
