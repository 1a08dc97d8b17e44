"""The always-on monitor of both AXI ports and the interrupt."""

from dataclasses import dataclass
from functools import partial

from cocotb.triggers import RisingEdge
from pyuvm import uvm_analysis_port, uvm_monitor

from dn_tb.base import pins
from dn_tb.base.components import Configured
from dn_tb.base.failure import BenchError, require
from dn_tb.base.pins import Handle, read
from dn_tb.system.env.axi_protocol import Channel, MemoryPort, Payload, RegisterPort

_ADDRESS = ("id", "addr", "len", "size", "burst")
CHANNELS = {
    "s_axil_r": ("data", "resp"),
    "s_axil_b": ("resp",),
    "s_axil_ar": ("addr",),
    "s_axil_aw": ("addr",),
    "s_axil_w": ("data", "strb"),
    "m_axi_r": ("data", "resp", "last"),
    "m_axi_b": ("resp",),
    "m_axi_ar": _ADDRESS,
    "m_axi_aw": _ADDRESS,
    "m_axi_w": ("data", "strb", "last"),
}
"""Each channel's payload, in the order of the wrapper's `watch` vector. Within one clock,
responses are taken before requests, and a read before a write."""

_COUNT = len(CHANNELS)
_VALIDS = 2**_COUNT - 1
_REGISTER_RESPONSES = 0b11
_MASTER_OFFERS = 3
_IRQ, _OUT_OF_RESET = 1 << 2 * _COUNT, 2 << 2 * _COUNT
_DESIGN_OFFERS = ("s_axil_r", "s_axil_b", "m_axi_ar", "m_axi_aw", "m_axi_w")
_QUIET_AFTER_RESET = _IRQ | sum(1 << list(CHANNELS).index(name) for name in _DESIGN_OFFERS)


@dataclass(frozen=True)
class Interrupt:
    """The level of irq_o at a clock on which it changed or a register access was under way.

    `bus_idle` says that no burst is open or on offer.
    """

    clock: int
    level: bool
    bus_idle: bool


@dataclass(frozen=True)
class Drained:
    """The last open burst has closed."""

    clock: int


@dataclass(frozen=True)
class Reset:
    clock: int


class BusMonitor(uvm_monitor, Configured):
    """Checks the AXI rules on every clock. `events` gets each handshake, and then its meaning.

    That valid does not wait for ready cannot be seen from outside. The agents' `Stalls` withhold
    ready until they see valid, so that a design which waits hangs.
    """

    def build_phase(self) -> None:
        self.events = uvm_analysis_port("events", self)
        self._clear()

    def _clear(self) -> None:
        dut = self.context.dut
        self._channels = [
            Channel(name, partial(_sample, {field: dut[name + field] for field in fields}))
            for name, fields in CHANNELS.items()
        ]
        self.memory_port, self._register_port = MemoryPort(), RegisterPort()
        self._previous = 0

    async def run_phase(self) -> None:
        dut = self.context.dut
        edge, watch = RisingEdge(dut.clk_i), dut.watch
        await edge
        was_reset = True
        while True:
            await edge
            seen = self._watch()
            quiet = not (was_reset and seen & _QUIET_AFTER_RESET)
            require(quiet, "AXI rule broken, valid or interrupt high after reset", f"{seen:#b}")
            was_reset = not seen & _OUT_OF_RESET
            if was_reset:
                self._clear()
                self.events.write(Reset(pins.now()))
                continue
            self._clock(seen)
            # Most clocks of a run are computation with a silent bus: sleep through them.
            if not seen & _VALIDS:
                await watch.value_change

    def _watch(self) -> int:
        dut = self.context.dut
        try:
            return read(dut.watch)
        except BenchError:
            names = (name for name in dir(dut) if name.startswith(("s_axil", "m_axi", "irq")))
            unknown = [name for name in names if not dut[name].value.is_resolvable]
            raise BenchError("unknown value", f"{unknown} at clock {pins.now()}") from None

    def _clock(self, seen: int) -> None:
        now, active = pins.now(), (seen | self._previous) & _VALIDS
        was_idle = self._bus_idle()
        if (seen ^ self._previous) & _IRQ or active & _REGISTER_RESPONSES:
            idle = was_idle and not (seen & _VALIDS) >> (_COUNT - _MASTER_OFFERS)
            self.events.write(Interrupt(now, bool(seen & _IRQ), idle))
        self._previous = seen
        for index, channel in enumerate(self._channels):
            if not active >> index & 1:
                continue
            valid, ready = bool(seen >> index & 1), bool(seen >> (_COUNT + index) & 1)
            if valid and _REGISTER_RESPONSES >> index & 1:
                self._register_port.offer(channel.name)
            if transfer := channel.clock(now, valid, ready):
                self.events.write(transfer)
                port = self.memory_port if channel.name[0] == "m" else self._register_port
                for event in port.transfer(transfer):
                    self.events.write(event)
        if not was_idle and self._bus_idle():
            self.events.write(Drained(now))

    def _bus_idle(self) -> bool:
        offers = (channel.offered for channel in self._channels[-_MASTER_OFFERS:])
        return self.memory_port.idle and not any(offers)


def _sample(handles: dict[str, Handle]) -> Payload:
    return {field: read(handle) for field, handle in handles.items()}
