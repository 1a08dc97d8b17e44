"""Puts the bus monitor's events together into whole runs, and stops a stray write at once."""

from dataclasses import dataclass, field

from cocotb.triggers import Event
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
from dn_tb.system.env.bus_monitor import Drained, Interrupt, Reset, naming_instance
from dn_tb.system.env.config import AcceleratorComponent
from dn_tb.system.env.register_state import (
    ABORT,
    RESET_STATE,
    SIGNED_INPUT,
    RegisterState,
    error_of,
    register_at,
    written_bits,
)


@dataclass
class Run:
    """All that the ports showed from a start until the host had done with its end, or a reset.

    `reset_state`, `signed_input`: that bit of CONTROL was written with START.
    `warm`: the last run ended well, and PROGRAM has not been written since. `delayed`: it began
    while the bursts of a run that timed out were still open. `end`: the interrupt, unless it was
    masked. `over`: the first clock on which it is known to have ended. `abort` and `reset` are
    clocks too. `readings`: the registers that were read after the end. `evicted`: PROGRAM was
    written before STATUS was read. `presumed`: how it can have ended, if STATUS was never read.
    """

    settings: dict[Register, int]
    start: int
    warm: bool
    delayed: bool
    reset_state: bool = False
    signed_input: bool = False
    end: Interrupt | None = None
    over: int | None = None
    abort: int | None = None
    reset: int | None = None
    bursts: list[Burst] = field(default_factory=list, repr=False)
    reads: list[ReadBeat] = field(default_factory=list, repr=False)
    writes: list[WriteBeat] = field(default_factory=list, repr=False)
    responses: list[WriteResponse] = field(default_factory=list, repr=False)
    breaches: list[Breach] = field(default_factory=list)
    readings: dict[Register, int] = field(default_factory=dict)
    evicted: bool = False
    presumed: frozenset[ErrorCode] = frozenset()

    def __str__(self) -> str:
        readings = " ".join(f"{name.name}={value}" for name, value in self.readings.items())
        return f"{'warm' if self.warm else 'cold'} run from clock {self.start}, {readings}"

    @property
    def error(self) -> ErrorCode:
        """Of a run that may have ended well or not, the error."""
        return max(self.presumed) if self.presumed else error_of(self.readings[Register.STATUS])

    @property
    def output(self) -> range:
        return self._buffer(Register.OUTPUT, Register.OUTPUT_SIZE)

    @property
    def scratch(self) -> range:
        return self._buffer(Register.SCRATCH, Register.SCRATCH_SIZE)

    @property
    def found(self) -> dict[int, bytes]:
        """Each beat that was read, by its address, as it first was."""
        return {beat.address: beat.data for beat in reversed(self.reads) if beat.response == OKAY}

    @property
    def failed_reads(self) -> list[ReadBeat]:
        return [beat for beat in self.reads if beat.response != OKAY]

    @property
    def failed_writes(self) -> list[WriteResponse]:
        return [response for response in self.responses if response.response != OKAY]

    def _buffer(self, address: Register, size: Register) -> range:
        return range(self.settings[address], self.settings[address] + self.settings[size])


class RunMonitor(uvm_subscriber, AcceleratorComponent):
    """Writes each `Run` to `starts` as it begins, and to `runs` once it can be judged.

    That is when the host has read STATUS and cleared DONE, or else at the next start, a reset or
    the end of the test. A register that is read later still sends it to `late_readings`.
    """

    def build_phase(self) -> None:
        self.starts = uvm_analysis_port("starts", self)
        self.runs = uvm_analysis_port("runs", self)
        self.late_readings = uvm_analysis_port("late_readings", self)
        self.last: Run | None = None
        self.current: Run | None = None
        self.ended, self.ending = 0, Event()
        self._draining: Run | None = None
        self._reset()

    def extract_phase(self) -> None:
        if self.current and self.current.over is not None:
            with naming_instance(self):
                self._publish()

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
            if self.current.over is None:
                self.current.reset = clock
                self._count()
            self._publish()
        self._state = RegisterState()
        self._draining = None
        self._bus_idle, self._last_masked, self._warmth_unknown = True, 0, False

    def _publish(self) -> None:
        self.last, self.current = self.current, None
        self.runs.write(self.last)

    def _count(self) -> None:
        self.ended += 1
        self.ending.set()

    def _request(self, request: Request) -> None:
        state, register = self._state, register_at(request.address)
        was_running, program_written = state.running, state.program_written
        self._last_masked = request.clock if state.masked else self._last_masked
        state.access(request)
        if state.running and not was_running:
            self._start(request, program_written)
        aborting = register == Register.CONTROL and request.data & written_bits(request) & ABORT
        if aborting and was_running and self.current and self.current.abort is None:
            self.current.abort = request.clock
        self._publish_if_acknowledged()

    def _start(self, request: Request, program_written: bool) -> None:
        if self.current:
            self._publish()
        last = None if program_written else self.last
        endings = (last.presumed or {last.error}) if last else set()
        warm = ErrorCode.NONE in endings
        self._warmth_unknown = warm and len(endings) > 1
        settings, reset_state = dict(self._state.words), bool(request.data & RESET_STATE)
        self.current = Run(settings, request.clock, warm, bool(self._draining), reset_state)
        self.current.signed_input = bool(request.data & SIGNED_INPUT)
        self.starts.write(self.current)

    def _publish_if_acknowledged(self) -> None:
        if self.current and Register.STATUS in self.current.readings and not self._state.done:
            self._publish()

    def _reply(self, reply: Reply) -> None:
        request, register = reply.request, register_at(reply.request.address)
        was_running = self._state.running
        self._state.reply(reply)
        if self.current and was_running and not self._state.running:
            self._end(self.current, request.clock)
        run = (self.current or self.last) if self._state.started is not None else None
        if run is None or run.over is None or request.clock < run.over:
            return
        if register is not None and not request.write and register not in run.readings:
            run.readings[register] = reply.data
            run.evicted |= register == Register.STATUS and self._state.program_written
            if run is self.last:
                self.late_readings.write(run)
            self._publish_if_acknowledged()

    def _interrupt(self, seen: Interrupt) -> None:
        was_running, self._bus_idle = self._state.running, seen.bus_idle
        self._state.interrupt(seen)
        if self.current and was_running and not self._state.running:
            # One that rises as it is unmasked does not tell when the run ended.
            self.current.end = seen if seen.clock > self._last_masked + 1 else None
            self._end(self.current, seen.clock)

    def _end(self, run: Run, clock: int) -> None:
        run.over = clock
        if not self._bus_idle:
            self._draining = self._draining or run
        self._count()

    def _traffic(self, event: object) -> None:
        run = self._draining or (self.current if self._state.running else None)
        if run is None:
            raise BenchError("bus traffic outside a run", str(event))
        match event:
            case Burst():
                if self._warmth_unknown and run is self.current and not run.bursts:
                    # Only a cold run begins by reading its header.
                    run.warm = event.write or event.address != run.settings[Register.PROGRAM]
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
