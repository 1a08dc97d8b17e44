"""The AXI rules, as plain state machines over what a monitor samples. No simulator is needed."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from dn_tb.base.failure import BenchError

BEAT_BYTES = 16
PAGE_BYTES = 4096
OKAY, EXOKAY, SLVERR, DECERR = range(4)
_INCR = 1

Payload = Mapping[str, int]


@dataclass(frozen=True)
class Transfer:
    """A handshake. `waited` counts the clocks for which valid was high before ready was."""

    channel: str
    clock: int
    payload: Payload
    waited: int = 0


@dataclass(frozen=True)
class Burst:
    """An accepted address. `hazard` marks a read of bytes whose write is still unanswered."""

    write: bool
    clock: int
    address: int
    beats: int
    hazard: bool = False

    @property
    def end(self) -> int:
        return self.address + self.beats * BEAT_BYTES


@dataclass(frozen=True)
class ReadBeat:
    clock: int
    address: int
    data: bytes
    response: int
    first: bool
    last: bool


@dataclass(frozen=True)
class WriteBeat:
    clock: int
    address: int
    data: bytes
    strobe: int


@dataclass(frozen=True)
class WriteResponse:
    clock: int
    response: int


@dataclass(frozen=True)
class Breach:
    """The memory has broken a rule, in one of the ways in `BREACHES`."""

    clock: int
    kind: str


BREACHES = ("early RLAST", "missing RLAST", "stray r", "stray b")
Event = Burst | ReadBeat | WriteBeat | WriteResponse | Breach


@dataclass(frozen=True)
class Request:
    """A register access, at the clock on which it takes effect."""

    write: bool
    clock: int
    address: int
    data: int = 0
    strobe: int = 0


@dataclass(frozen=True)
class Reply:
    request: Request
    response: int
    data: int = 0


def _rule(holds: object, rule: str, detail: object) -> None:
    if not holds:
        raise BenchError(f"AXI rule broken, {rule}", str(detail))


class Channel:
    """Once valid is high, it and the payload stand still until ready is high too."""

    def __init__(self, name: str, sample: Callable[[], Payload]) -> None:
        self.name = name
        self._sample = sample
        self.offered: Payload | None = None
        self._since = 0

    def clock(self, now: int, valid: bool, ready: bool) -> Transfer | None:
        if not valid:
            _rule(self.offered is None, "valid fell before ready", f"{self.name} at clock {now}")
            return None
        payload = self._sample()
        if self.offered is None:
            self._since = now
        elif payload != self.offered:
            change = f"{self.name} at clock {now}, {self.offered} to {payload}"
            _rule(False, "payload changed under stall", change)
        self.offered = None if ready else payload
        return Transfer(self.name, now, payload, now - self._since) if ready else None


class MemoryPort:
    """The AXI4 master: whole, aligned INCR bursts inside one 4 KB page, with WLAST in its place.

    The memory must keep the rules too, unless a test makes the port `tolerant`.
    """

    def __init__(self) -> None:
        self.tolerant = False
        self.reads: deque[Burst] = deque()
        self.writes: deque[Burst] = deque()
        self._unfilled: deque[Burst] = deque()
        self._data: deque[Transfer] = deque()
        self._read_beat = self._write_beat = 0

    @property
    def idle(self) -> bool:
        return not (self.reads or self.writes or self._data)

    def transfer(self, seen: Transfer) -> Iterator[Event]:
        match seen.channel.removeprefix("m_axi_"):
            case "ar":
                self.reads.append(self._burst(seen, write=False))
                yield self.reads[-1]
            case "r" if not self.reads:
                yield self._breach(seen, "stray r", "response before its request")
            case "r":
                yield from self._read(seen)
            case "aw":
                self.writes.append(self._burst(seen, write=True))
                self._unfilled.append(self.writes[-1])
                yield self.writes[-1]
            case "w":
                self._data.append(seen)
            case "b" if len(self.writes) <= len(self._unfilled):
                yield self._breach(seen, "stray b", "response before its request")
            case "b":
                self.writes.popleft()
                yield WriteResponse(seen.clock, seen.payload["resp"])
        # Write data may come before its address, so it waits here for one.
        while self._unfilled and self._data:
            yield self._write(self._data.popleft())

    def _burst(self, seen: Transfer, write: bool) -> Burst:
        fields = seen.payload
        start, beats = fields["addr"], fields["len"] + 1
        end = start + beats * BEAT_BYTES
        _rule(fields["id"] == 0, "ID is not zero", seen)
        _rule(fields["burst"] == _INCR, "burst is not INCR", seen)
        _rule(2 ** fields["size"] == BEAT_BYTES, "beat is not the bus's width", seen)
        _rule(start % BEAT_BYTES == 0, "address is not aligned", seen)
        _rule(start // PAGE_BYTES == (end - 1) // PAGE_BYTES, "burst crosses a page", seen)
        hazard = not write and any(w.address < end and start < w.end for w in self.writes)
        return Burst(write, seen.clock, start, beats, hazard)

    def _breach(self, seen: Transfer, kind: str, rule: str) -> Breach:
        _rule(self.tolerant, rule, seen)
        return Breach(seen.clock, kind)

    def _read(self, seen: Transfer) -> Iterator[Event]:
        burst, index = self.reads[0], self._read_beat
        last = index == burst.beats - 1
        if seen.payload["last"] != last:
            kind, last = "missing RLAST" if last else "early RLAST", True
            yield self._breach(seen, kind, "RLAST is misplaced")
        self._read_beat = 0 if last else index + 1
        if last:
            self.reads.popleft()
        address, response = burst.address + index * BEAT_BYTES, seen.payload["resp"]
        yield ReadBeat(seen.clock, address, _data(seen), response, index == 0, last)

    def _write(self, seen: Transfer) -> WriteBeat:
        burst, index = self._unfilled[0], self._write_beat
        last = index == burst.beats - 1
        _rule(seen.payload["last"] == last, "WLAST is misplaced", f"beat {index} of {burst}")
        self._write_beat = 0 if last else index + 1
        if last:
            self._unfilled.popleft()
        address = burst.address + index * BEAT_BYTES
        return WriteBeat(seen.clock, address, _data(seen), seen.payload["strb"])


class RegisterPort:
    """The AXI4-Lite slave: one response for each request, and none before it."""

    def __init__(self) -> None:
        self._addresses: deque[Transfer] = deque()
        self._data: deque[Transfer] = deque()
        self._open: dict[str, deque[Request]] = {"r": deque(), "b": deque()}

    def offer(self, channel: str) -> None:
        """A response channel is valid. Call this before the same clock's transfers."""
        _rule(self._open[channel.removeprefix("s_axil_")], "response before its request", channel)

    def transfer(self, seen: Transfer) -> Iterator[Request | Reply]:
        match channel := seen.channel.removeprefix("s_axil_"):
            case "ar":
                self._open["r"].append(Request(False, seen.clock, seen.payload["addr"]))
                yield self._open["r"][-1]
            case "aw":
                self._addresses.append(seen)
            case "w":
                self._data.append(seen)
            case _:
                request = self._open[channel].popleft()
                yield Reply(request, seen.payload["resp"], seen.payload.get("data", 0))
        if self._addresses and self._data:
            address, data = self._addresses.popleft().payload, self._data.popleft().payload
            request = Request(True, seen.clock, address["addr"], data["data"], data["strb"])
            self._open["b"].append(request)
            yield request


def _data(seen: Transfer) -> bytes:
    return seen.payload["data"].to_bytes(BEAT_BYTES, "little")
