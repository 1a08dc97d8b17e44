"""The host agent: register accesses through cocotbext-axi's AXI4-Lite channels."""

from dataclasses import dataclass, replace
from typing import Self

from cocotbext.axi import AxiLiteBus
from cocotbext.axi import axil_channels as lite
from pyuvm import uvm_sequence_item, uvm_sequencer

from dn_tb.base.components import Driver
from dn_tb.system.env import signals
from dn_tb.system.env.axi_protocol import OKAY
from dn_tb.system.env.config import AcceleratorComponent, PortAgent
from dn_tb.system.env.stalls import Stalls

ALL_BYTES = 0b1111


@dataclass
class Access:
    """A read, or a write if `write` is set. The driver fills in `response` and a read's `data`."""

    address: int
    write: bool = False
    data: int = 0
    strobe: int = ALL_BYTES
    response: int = OKAY


class Accesses(uvm_sequence_item):
    """Accesses that are offered back to back. Reads keep their order, and so do writes.

    With `wait` off the driver does not collect the responses, for a reset to cut them short.
    """

    accesses: tuple[Access, ...] = ()
    wait = True

    @classmethod
    def of(cls, *accesses: Access, wait: bool = True) -> Self:
        """An item from the factory."""
        item = cls.create("accesses")
        item.accesses, item.wait = accesses, wait
        return item

    def do_copy(self, rhs: Self) -> None:
        self.accesses, self.wait = tuple(map(replace, rhs.accesses)), rhs.wait


class HostDriver(Driver, AcceleratorComponent):
    """It drives the five channels itself, because `AxiLiteMaster` cannot send any strobe."""

    def start_of_simulation_phase(self) -> None:
        dut, config = self.context.dut, self.config
        bus = AxiLiteBus.from_entity(signals.register_bus(dut, config), case_insensitive=False)
        timing, self._base = signals.clock_domain(dut, config), config.register_base
        self.streams = {
            "aw": lite.AxiLiteAWSource(bus.write.aw, *timing),
            "w": lite.AxiLiteWSource(bus.write.w, *timing),
            "b": lite.AxiLiteBSink(bus.write.b, *timing),
            "ar": lite.AxiLiteARSource(bus.read.ar, *timing),
            "r": lite.AxiLiteRSink(bus.read.r, *timing),
        }
        self.stalls = Stalls(self.streams, self.context.rng.spawn(1)[0])

    def forget(self) -> None:
        """Drop what a reset has cut short."""
        for stream in self.streams.values():
            stream.clear()

    async def drive(self, item: Accesses) -> None:
        for access in item.accesses:
            address = self._base + access.address
            if access.write:
                self.streams["aw"].send_nowait(lite.AxiLiteAWTransaction(awaddr=address))
                data = lite.AxiLiteWTransaction(wdata=access.data, wstrb=access.strobe)
                self.streams["w"].send_nowait(data)
            else:
                self.streams["ar"].send_nowait(lite.AxiLiteARTransaction(araddr=address))
        for access in item.accesses if item.wait else ():
            if access.write:
                access.response = int((await self.streams["b"].recv()).bresp)
            else:
                reply = await self.streams["r"].recv()
                access.data, access.response = int(reply.rdata), int(reply.rresp)


class HostAgent(PortAgent):
    """Drives the register port."""

    def build_phase(self) -> None:
        super().build_phase()
        if self.is_active:
            self.sequencer = uvm_sequencer("sequencer", self)
            self.driver = HostDriver.create("driver", self)

    def connect_phase(self) -> None:
        if self.is_active:
            self.driver.seq_item_port.connect(self.sequencer.seq_item_export)
