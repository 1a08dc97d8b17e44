"""Puts the bus monitor's events together into whole runs, and stops a stray write at once."""

from dataclasses import dataclass, field

from pyuvm import uvm_analysis_port, uvm_subscriber

from dn_models.registers import ErrorCode, Register
from dn_tb.base.failure import BenchError, require
from dn_tb.system.env.axi_protocol import (
    OKAY,
    Breach,
    Burst,
    ReadBeat,
    Reply,
    Request,
    WriteBeat,
    WriteResponse,
)
from dn_tb.system.env.bus_monitor import Drained, Interrupt, Reset
from dn_tb.system.env.register_state import (
    ABORT,
    RegisterState,
    error_of,
    register_at,
    written_bits,
)


@dataclass
class Run:
    """All that the ports showed from a start until the host acknowledged its end, or a reset.

    `warm`: the last run ended well, and PROGRAM has not been written since. `delayed`: it began
    while the bursts of a run that timed out were still open. `end`: the interrupt, unless it was
    masked. `abort` and `reset` are clocks. `readings`: the registers, as read after the end.
    """

    settings: dict[Register, int]
    start: int
    warm: bool
    delayed: bool
    end: Interrupt | None = None
    abort: int | None = None
    reset: int | None = None
    bursts: list[Burst] = field(default_factory=list, repr=False)
    reads: list[ReadBeat] = field(default_factory=list, repr=False)
    writes: list[WriteBeat] = field(default_factory=list, repr=False)
    responses: list[WriteResponse] = field(default_factory=list, repr=False)
    breaches: list[Breach] = field(default_factory=list)
    readings: dict[Register, int] = field(default_factory=dict)

    def __str__(self) -> str:
        readings = " ".join(f"{name.name}={value}" for name, value in self.readings.items())
        return f"{'warm' if self.warm else 'cold'} run from clock {self.start}, {readings}"

    @property
    def error(self) -> ErrorCode:
        return error_of(self.readings[Register.STATUS])

    @property
    def output(self) -> range:
        return self._buffer(Register.OUTPUT, Register.OUTPUT_SIZE)

    @property
    def scratch(self) -> range:
        return self._buffer(Register.SCRATCH, Register.SCRATCH_SIZE)

    @property
    def failed_reads(self) -> list[ReadBeat]:
        return [beat for beat in self.reads if beat.response != OKAY]

    @property
    def failed_writes(self) -> list[WriteResponse]:
        return [response for response in self.responses if response.response != OKAY]

    def _buffer(self, address: Register, size: Register) -> range:
        return range(self.settings[address], self.settings[address] + self.settings[size])


class RunMonitor(uvm_subscriber):
    """Publishes each `Run` on `runs`."""

    def build_phase(self) -> None:
        self.runs = uvm_analysis_port("runs", self)
        self.last: Run | None = None
        self.current: Run | None = None
        self._draining: Run | None = None
        self._reset()

    def write(self, event: object) -> None:
        match event:
            case Request():
                self._request(event)
            case Reply():
                self._reply(event)
            case Interrupt():
                self._interrupt(event)
            case Reset():
                self._reset(event.clock)
            case Breach() if self.current and self._state.running:
                self.current.breaches.append(event)
            case Drained():
                self._draining = None
            case Burst() | ReadBeat() | WriteBeat() | WriteResponse():
                self._traffic(event)

    def _reset(self, clock: int = 0) -> None:
        if self.current:
            self.current.reset = clock
            self._publish()
        self._state = RegisterState()
        self._draining = None
        self._warm = False

    def _publish(self) -> None:
        self.last, self.current = self.current, None
        self.runs.write(self.last)

    def _request(self, request: Request) -> None:
        state, register = self._state, register_at(request.address)
        was_running, was_done = state.running, state.done
        accepted = state.access(request).response == OKAY and request.write
        if was_done and not state.done:
            self._publish()
        if accepted and register == Register.PROGRAM and request.strobe:
            self._warm = False
        if state.running and not was_running:
            self.current = Run(dict(state.words), request.clock, self._warm, bool(self._draining))
        aborting = register == Register.CONTROL and request.data & written_bits(request) & ABORT
        if aborting and was_running and self.current and self.current.abort is None:
            self.current.abort = request.clock

    def _reply(self, reply: Reply) -> None:
        self._state.reply(reply)
        register = register_at(reply.request.address)
        if self.current and self._state.done and register is not None and not reply.request.write:
            self.current.readings[register] = reply.data
            if register == Register.STATUS:
                self._warm = self.current.error == ErrorCode.NONE

    def _interrupt(self, seen: Interrupt) -> None:
        was_running = self._state.running
        self._state.interrupt(seen)
        if self.current and was_running and not self._state.running:
            self.current.end = seen
            if not seen.bus_idle:
                self._draining = self._draining or self.current

    def _traffic(self, event: object) -> None:
        run = self._draining or (self.current if self._state.running else None)
        if run is None:
            raise BenchError("bus traffic outside a run", str(event))
        match event:
            case Burst():
                run.bursts.append(event)
                _check_destination(run, event)
            case ReadBeat():
                run.reads.append(event)
            case WriteBeat():
                run.writes.append(event)
            case WriteResponse():
                run.responses.append(event)


def _check_destination(run: Run, burst: Burst) -> None:
    inside = any(burst.address in b and burst.end - 1 in b for b in (run.output, run.scratch))
    require(inside or not burst.write, "stray write", f"{burst}, not in {run.output, run.scratch}")
