"""The NT's driver and monitor."""

from cocotb_bus.bus import Bus
from numpy.typing import NDArray

from dn_models.element import LANES
from dn_models.nt import ELEMENTS, Op
from dn_tb.base.bus import PinDriver, PinMonitor
from dn_tb.base.components import Agent, Driver, Monitor
from dn_tb.base.failure import require
from dn_tb.base.pins import Handle, pack, read, unpack
from dn_tb.nt.item import SHAPE, Step

_INPUTS = ("valid_i", "x_i", "weight_i", "op_i", "shift_i", "acc_sel_i", "slot_i", "bias_i")
_OUTPUTS = ("valid_o", "acc_o")


class NtDriver(Driver):
    """Sends the bias a clock after the rest of its step, and noise whenever a pin is not in use."""

    def start_of_simulation_phase(self) -> None:
        self.pins = PinDriver(self.context.dut, _INPUTS)

    async def drive(self, item: Step) -> None:
        for _ in range(item.gap):
            await self.pins.send({name: self._noise(name) for name in _INPUTS[1:-1]})
            self.pins.put({"bias_i": self._noise("bias_i")})
        await self.pins.send(
            {
                "valid_i": 1,
                "x_i": pack(item.x, 8),
                "weight_i": pack(item.weights, 8),
                "op_i": int(item.op),
                "shift_i": item.shift,
                "acc_sel_i": int(item.acc_sel),
                "slot_i": item.slot,
            }
        )
        self.pins.put({"valid_i": 0, "bias_i": pack(item.bias, 32)})

    def _noise(self, name: str) -> int:
        width = len(getattr(self.pins.bus, name))
        return int.from_bytes(self.context.rng.bytes(width // 8 + 1)) % 2**width


class NtMonitor(Monitor):
    """Follows each step down the two stages, and checks the timing of `valid_o` and `acc_o`.

    A step is published with its result, so that one which a reset overtakes is never expected.
    """

    def start_of_simulation_phase(self) -> None:
        self.pins = PinMonitor(self.context.dut, _INPUTS + _OUTPUTS, self._clock)
        self._clear()

    def _clear(self) -> None:
        self._entered: Step | None = None
        self._leaving: Step | None = None
        self._held: int | None = None
        self._gap = 0

    def _clock(self, bus: Bus | None) -> None:
        if bus is None:
            self._clear()
            return
        self._check_output(bus)
        self._leaving = self._entered
        if self._leaving is not None:
            self._leaving.bias = _words(read(bus.bias_i))
        self._entered = self._sample(bus) if read(bus.valid_i) else None
        self._gap = 0 if self._entered else self._gap + 1

    def _check_output(self, bus: Bus) -> None:
        valid = bool(read(bus.valid_o))
        due = self._leaving is not None
        require(valid == due, "wrong latency", f"valid_o is {valid:d} two clocks after {due:d}")
        if valid:
            self._held = read(bus.acc_o)
            self.requests.write(self._leaving)
            self.responses.write(_words(self._held))
        elif self._held is not None:
            require(read(bus.acc_o) == self._held, "result not held", "acc_o changed between steps")

    def _sample(self, bus: Bus) -> Step:
        return Step.create(
            op=Op(read(bus.op_i)),
            shift=read(bus.shift_i),
            slot=read(bus.slot_i),
            acc_sel=read(bus.acc_sel_i),
            gap=self._gap,
            x=_lanes(bus.x_i, "u1"),
            weights=_lanes(bus.weight_i, "i1"),
        )


class NtAgent(Agent):
    driver_type = NtDriver
    monitor_type = NtMonitor


def _lanes(signal: Handle, dtype: str) -> NDArray:
    return unpack(read(signal), ELEMENTS * LANES, dtype).reshape(SHAPE)


def _words(bus: int) -> NDArray:
    return unpack(bus, ELEMENTS, "<i4")
