"""All access to pins: the clock, the reset, and reads that refuse an unknown."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, First, Timer, Trigger
from numpy.typing import ArrayLike, NDArray

from dn_tb.base.failure import BenchError

PERIOD_NS = 10

Handle = Any
"""A cocotb handle. Its attributes are whatever the design has."""


class ClockDomain(NamedTuple):
    """A clock, a reset, and the level at which that is asserted."""

    clock: Handle
    reset: Handle
    asserted: int = 0

    @property
    def in_reset(self) -> bool:
        """An unknown reset is not asserted."""
        return str(self.reset.value) == str(self.asserted)

    async def hold_reset(self, length: int) -> None:
        await FallingEdge(self.clock)
        self.reset.value = self.asserted
        await _release([self], length)


def read(signal: Handle) -> int:
    """A signal's value. Use this for every read: `signal.value == 1` is quietly false on an X."""
    bits = str(signal.value)
    try:
        return int(bits, 2)
    except ValueError:
        raise BenchError("unknown value", f"{signal._name} is {bits}") from None


def pack(lanes: ArrayLike, width: int) -> int:
    """A bus with lane l in bits [l * width +: width], in two's complement. Width: 8, 16 or 32."""
    return int.from_bytes(np.asarray(lanes).astype(f"<u{width // 8}").tobytes(), "little")


def unpack(bus: int, count: int, dtype: str) -> NDArray[np.int64]:
    """The `count` lanes of a bus, each read as `dtype`."""
    data = bus.to_bytes(count * np.dtype(dtype).itemsize, "little")
    return np.frombuffer(data, dtype).astype(np.int64)


def now() -> int:
    """Clock periods since the simulator started."""
    return int(get_sim_time("ns")) // PERIOD_NS


async def clocks(count: int, unless: Trigger | None = None) -> None:
    """Wait for `count` clock periods without waking for each, or until `unless` fires."""
    timer = Timer(count * PERIOD_NS, "ns")
    await (timer if unless is None else First(unless, timer))


async def start_clocks(domains: Sequence[ClockDomain], reset_clocks: int) -> None:
    """Start the clocks, all in step, and hold the resets for so many of them.

    A reset is asserted before the first clock edge. cocotbext-axi's models notice only an edge of
    the reset, and without one would sample a design that is still unknown.
    """
    for domain in domains:
        domain.clock.value, domain.reset.value = 0, 1 - domain.asserted
    await clocks(1)
    for domain in domains:
        domain.reset.value = domain.asserted
    await clocks(1)
    for clock in dict.fromkeys(domain.clock for domain in domains):
        Clock(clock, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await _release(domains, reset_clocks)


async def power_on(dut: Handle) -> None:
    """The same for a top level with `clk_i` and `rst_ni`, with one clock of reset."""
    await start_clocks([ClockDomain(dut.clk_i, dut.rst_ni)], 1)


async def reset(dut: Handle, length: int = 1) -> None:
    """Hold its reset for `length` clocks."""
    await ClockDomain(dut.clk_i, dut.rst_ni).hold_reset(length)


async def _release(domains: Sequence[ClockDomain], length: int) -> None:
    await ClockCycles(domains[0].clock, length)
    await FallingEdge(domains[0].clock)
    for domain in domains:
        domain.reset.value = 1 - domain.asserted
