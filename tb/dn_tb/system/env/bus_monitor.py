"""The always-on monitor of both AXI ports and the interrupt."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import Event, RisingEdge, Trigger
from pyuvm import uvm_analysis_port, uvm_monitor

from dn_tb.base.awaits import background
from dn_tb.base.failure import BenchError, require
from dn_tb.base.pins import Handle, read
from dn_tb.system.env.axi_protocol import Channel, MemoryPort, Payload, RegisterPort
from dn_tb.system.env.config import AcceleratorComponent
from dn_tb.system.env.signals import CHANNELS, watched

_REGISTER_RESPONSES = ("s_axil_r", "s_axil_b")
_MASTER_OFFERS = ("m_axi_ar", "m_axi_aw", "m_axi_w")
DESIGN_OFFERS = (*_REGISTER_RESPONSES, *_MASTER_OFFERS)
_OUTPUTS = (
    *(name + field for name in DESIGN_OFFERS for field in ("valid", *CHANNELS[name])),
    *(f"{name}ready" for name in CHANNELS if name not in DESIGN_OFFERS),
)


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
    """The first clock of a reset, and again its last."""

    clock: int


@contextmanager
def naming_instance(component: AcceleratorComponent) -> Iterator[None]:
    """Add to a failure which of a top level's accelerators it is about."""
    try:
        yield
    except BenchError as error:
        if (instance := component.config.instance) != "":
            error.args = (f"{error}\n  in {instance or component.get_parent().get_name()}",)
        raise


class BusMonitor(uvm_monitor, AcceleratorComponent):
    """Checks the AXI rules on every clock. `events` gets each handshake, and then its meaning.

    It begins at the first reset. That valid does not wait for ready cannot be seen from outside:
    the agents' `Stalls` withhold ready until they see valid, so that a design which waits hangs.
    """

    def build_phase(self) -> None:
        self.events = uvm_analysis_port("events", self)
        self.watched = watched(self.context.dut, self.config)
        self.has_seen_reset = False
        ports = self.watched.ports
        self._valids = {name: ports[f"{name}valid"] for name in CHANNELS}
        # Verilator has no unknowns.
        four_state = not cocotb.SIM_NAME.startswith("Verilator")
        self._outputs = [ports[name] for name in _OUTPUTS if four_state]
        self._stirred = Event()
        self._clear()

    def _clear(self) -> None:
        ports = self.watched.ports
        self._channels = {
            name: Channel(name, partial(_sample, {field: ports[name + field] for field in fields}))
            for name, fields in CHANNELS.items()
        }
        self.memory_port, self._register_port = MemoryPort(), RegisterPort()
        self._was_valid: list[str] = []
        self._irq = False

    async def run_phase(self) -> None:
        changing = (self.watched.domain.reset, self.watched.ports["irq_o"], *self._outputs)
        for signal in changing:
            background(self._stir(signal.value_change))
        for valid in self._valids.values():
            background(self._stir(RisingEdge(valid)))
        with naming_instance(self):
            await self._watch()

    async def _stir(self, trigger: Trigger) -> None:
        while True:
            await trigger
            self._stirred.set()

    async def _watch(self) -> None:
        domain, own_reset = self.watched.domain, self.config.instance is not None
        edge = RisingEdge(domain.clock)
        await edge
        first = get_sim_time()
        was_reset = self.has_seen_reset = domain.in_reset
        await edge
        period = get_sim_time() - first
        while True:
            now, in_reset = int(get_sim_time() // period), domain.in_reset
            self.has_seen_reset |= in_reset
            # A top level's reset may take some clocks to reach the design.
            if was_reset and (own_reset or not in_reset):
                self._require_quiet()
            if in_reset and not was_reset:
                self._clear()
            if in_reset != was_reset:
                self.events.write(Reset(now - was_reset))
            if self.has_seen_reset and not in_reset:
                self._clock(now)
            # Most clocks of a run are computation with a silent bus: sleep through them.
            if not self._was_valid and in_reset == was_reset:
                self._stirred.clear()
                await self._stirred.wait()
            was_reset = in_reset
            await edge

    def _require_quiet(self) -> None:
        offers = (self.watched.ports["irq_o"], *(self._valids[name] for name in DESIGN_OFFERS))
        high = [signal._name for signal in offers if read(signal)]
        require(not high, "AXI rule broken, valid or interrupt high after reset", str(high))

    def _clock(self, now: int) -> None:
        ports = self.watched.ports
        for output in self._outputs:
            read(output)
        valid = [name for name, signal in self._valids.items() if read(signal)]
        active = {*valid, *self._was_valid}
        irq, was_idle = bool(read(ports["irq_o"])), self._bus_idle()
        if irq != self._irq or not active.isdisjoint(_REGISTER_RESPONSES):
            idle = was_idle and not any(name in valid for name in _MASTER_OFFERS)
            self.events.write(Interrupt(now, irq, idle))
        self._was_valid, self._irq = valid, irq
        for name in (name for name in CHANNELS if name in active):
            offered = name in valid
            if offered and name in _REGISTER_RESPONSES:
                self._register_port.offer(name)
            ready = offered and bool(read(ports[f"{name}ready"]))
            if transfer := self._channels[name].clock(now, offered, ready):
                self.events.write(transfer)
                port = self.memory_port if name[0] == "m" else self._register_port
                for event in port.transfer(transfer):
                    self.events.write(event)
        if not was_idle and self._bus_idle():
            self.events.write(Drained(now))

    def _bus_idle(self) -> bool:
        offers = (self._channels[name].offered for name in _MASTER_OFFERS)
        return self.memory_port.idle and not any(offers)


def _sample(handles: Mapping[str, Handle]) -> Payload:
    return {field: read(handle) for field, handle in handles.items()}
