"""Coverage of both AXI ports and of the registers, from the bus monitor."""

from collections.abc import Iterable

from dn_models.registers import Register
from dn_tb.base.components import Coverage
from dn_tb.base.cover import Point, bucket, cross
from dn_tb.system.env.axi_protocol import OKAY, PAGE_BYTES, Burst, Reply, Transfer
from dn_tb.system.env.bus_monitor import DESIGN_OFFERS
from dn_tb.system.env.register_state import register_at
from dn_tb.system.env.signals import CHANNELS

_DIRECTIONS = ("read", "write")
_WAITS = {"0": 0, "1": 1, "2-15": 15, "16+": 2**32}
_LENGTHS = {"1": 1, "2-15": 15, "16-255": 255, "256": 256}
# The design takes a write response at once, so that channel never waits for its ready.
_HELD_UP = ("s_axil_ar", "s_axil_aw", "s_axil_w", "m_axi_r")

POINTS = (
    Point(
        "bus.stall",
        "Clocks for which the design's valid waited for ready, on each channel",
        cross(DESIGN_OFFERS, _WAITS),
    ),
    Point("bus.back_pressure", "The design holds up the other side", cross(_HELD_UP)),
    Point(
        "bus.gap",
        "Clocks between two handshakes of a channel",
        cross([name for name in CHANNELS if name.startswith("m_axi")], _WAITS),
    ),
    Point("bus.burst", "Beats in a burst", cross(_DIRECTIONS, _LENGTHS)),
    Point("bus.page", "A burst touches a 4 KB boundary", cross(_DIRECTIONS, ("start", "end"))),
    Point("bus.response", "Each response from memory", cross("rb", ("OKAY", "SLVERR", "DECERR"))),
    Point(
        "register.access",
        "Each register, and an offset with none, read and written",
        cross((*Register.__members__, "unmapped"), _DIRECTIONS),
    ),
    Point("register.strobe", "Each pattern of byte strobes", cross(range(16))),
    Point("register.offset", "Each value of an address's two lowest bits", cross(range(4))),
    Point("register.locked", "A write is refused during a run", ("refused",)),
)


class BusCoverage(Coverage):
    def points(self) -> Iterable[Point]:
        return POINTS

    def build_phase(self) -> None:
        super().build_phase()
        self._last: dict[str, int] = {}

    def write(self, event: object) -> None:
        match event:
            case Transfer():
                self._transfer(event)
            case Burst():
                self._burst(event)
            case Reply():
                self._reply(event)

    def _transfer(self, seen: Transfer) -> None:
        channel = seen.channel
        if channel in DESIGN_OFFERS:
            self.hit("bus.stall", channel, bucket(seen.waited, _WAITS))
        elif seen.waited and channel in _HELD_UP:
            self.hit("bus.back_pressure", channel)
        if channel.startswith("m_axi") and channel in self._last:
            self.hit("bus.gap", channel, bucket(seen.clock - self._last[channel] - 1, _WAITS))
        self._last[channel] = seen.clock
        if channel in ("m_axi_r", "m_axi_b"):
            response = ("OKAY", "EXOKAY", "SLVERR", "DECERR")[seen.payload["resp"]]
            self.hit("bus.response", channel[-1], response)

    def _burst(self, burst: Burst) -> None:
        direction = _DIRECTIONS[burst.write]
        self.hit("bus.burst", direction, bucket(burst.beats, _LENGTHS))
        for side, address in (("start", burst.address), ("end", burst.end)):
            if address % PAGE_BYTES == 0:
                self.hit("bus.page", direction, side)

    def _reply(self, reply: Reply) -> None:
        request, register = reply.request, register_at(reply.request.address)
        name = "unmapped" if register is None else register.name
        self.hit("register.access", name, _DIRECTIONS[request.write])
        self.hit("register.offset", request.address % 4)
        if request.write:
            self.hit("register.strobe", request.strobe)
        if register is not None and reply.response != OKAY:
            self.hit("register.locked", "refused")
