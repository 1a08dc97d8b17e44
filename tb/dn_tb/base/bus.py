"""cocotb-bus drivers and monitors for a block that takes one item on each clock."""

from collections.abc import Callable, Mapping, Sequence

from cocotb.triggers import RisingEdge
from cocotb_bus.bus import Bus
from cocotb_bus.drivers import BusDriver
from cocotb_bus.monitors import BusMonitor

from dn_tb.base.pins import Handle

Pins = Mapping[str, int]


class PinDriver(BusDriver):
    """Holds each transaction, a value for each of some pins, until the next clock edge."""

    def __init__(self, dut: Handle, signals: Sequence[str]) -> None:
        self._signals = list(signals)
        super().__init__(dut, None, dut.clk_i, case_insensitive=False)
        self.put(dict.fromkeys(signals, 0))

    def put(self, values: Pins) -> None:
        for name, value in values.items():
            getattr(self.bus, name).value = value

    async def _driver_send(self, transaction: Pins, sync: bool = True) -> None:
        self.put(transaction)
        await RisingEdge(self.clock)


class PinMonitor(BusMonitor):
    """Gives `callback` the bus as each clock edge finds it, or None during reset."""

    def __init__(
        self, dut: Handle, signals: Sequence[str], callback: Callable[[Bus | None], None]
    ) -> None:
        self._signals = list(signals)
        super().__init__(
            dut, None, dut.clk_i, reset_n=dut.rst_ni, callback=callback, case_insensitive=False
        )

    async def _monitor_recv(self) -> None:
        edge = RisingEdge(self.clock)
        while True:
            await edge
            self._recv(None if self.in_reset else self.bus)
