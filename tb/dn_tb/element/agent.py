"""The element's driver and monitor."""

from cocotb_bus.bus import Bus

from dn_models.element import LANES
from dn_tb.base.bus import PinDriver, PinMonitor
from dn_tb.base.components import Agent, Driver, Monitor
from dn_tb.base.pins import pack, read, unpack
from dn_tb.element.item import DotProduct

_INPUTS = ("valid_i", "x_i", "weight_i")
_OUTPUTS = ("valid_o", "sum_o")


class ElementDriver(Driver):
    def start_of_simulation_phase(self) -> None:
        self.pins = PinDriver(self.context.dut, _INPUTS)

    async def drive(self, item: DotProduct) -> None:
        await self.pins.send(
            {"valid_i": 1, "x_i": pack(item.x, 8), "weight_i": pack(item.weights, 8)}
        )
        self.pins.put({"valid_i": 0})


class ElementMonitor(Monitor):
    def start_of_simulation_phase(self) -> None:
        self.pins = PinMonitor(self.context.dut, _INPUTS + _OUTPUTS, self._clock)

    def _clock(self, bus: Bus | None) -> None:
        if bus is None:
            return
        if read(bus.valid_o):
            self.responses.write(unpack(read(bus.sum_o), 1, "<i4")[0])
        if read(bus.valid_i):
            x, weights = unpack(read(bus.x_i), LANES, "u1"), unpack(read(bus.weight_i), LANES, "i1")
            self.requests.write(DotProduct.create(x=x, weights=weights))


class ElementAgent(Agent):
    driver_type = ElementDriver
    monitor_type = ElementMonitor
