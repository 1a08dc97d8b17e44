"""All access to pins: the clock, the reset, and reads that refuse an unknown."""

from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, First, Timer, Trigger
from numpy.typing import ArrayLike, NDArray

from dn_tb.base.failure import BenchError

PERIOD_NS = 10

Handle = Any
"""A cocotb handle. Its attributes are whatever the design has."""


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


async def power_on(dut: Handle) -> None:
    """Start the clock, with one clock of reset.

    The reset falls before the first clock edge. cocotbext-axi's models notice only an edge of the
    reset, and without one would sample a design that is still unknown.
    """
    dut.clk_i.value = 0
    dut.rst_ni.value = 1
    await clocks(1)
    dut.rst_ni.value = 0
    await clocks(1)
    Clock(dut.clk_i, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await _release(dut, 1)


async def reset(dut: Handle, length: int = 1) -> None:
    """Hold the reset for `length` clocks."""
    await FallingEdge(dut.clk_i)
    dut.rst_ni.value = 0
    await _release(dut, length)


async def _release(dut: Handle, length: int) -> None:
    await ClockCycles(dut.clk_i, length)
    await FallingEdge(dut.clk_i)
    dut.rst_ni.value = 1
