"""Coverage of how runs begin and end, from the runs that the scoreboard has passed."""

from collections.abc import Iterable

from dn_models.geometry import BEAT
from dn_models.isa import Load, Region, Store, Target
from dn_models.registers import COUNTERS, ErrorCode
from dn_tb.base.components import Coverage
from dn_tb.base.cover import Point, cross
from dn_tb.programs import coverage as programs
from dn_tb.system.env.axi_protocol import BREACHES, PAGE_BYTES
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.run_scoreboard import CheckedRun

_STARTS = ("cold", "warm")
_RESETS = ("plain", "RESET_STATE")
_INPUTS = ("unsigned", "SIGNED_INPUT")
_STATE_PLACES = ("on chip", "in memory")
_FAULTS = ("reset", "READ_ERROR", "WRITE_ERROR", "TIMEOUT", "ABORTED")
_FLAWS = (
    *(
        "magic",
        "version",
        "no body",
        "reset code before the start",
        "body past the end",
        "other hardware",
    ),
    *("opcode", "past the end", "LOAD reserved", "LOAD six bits", "LOAD w row"),
    *("STORE reserved", "STORE six bits", "STORE target", "STORE region"),
    *("JOB reserved", "JOB reduce", "JOB pairs", "JOB w row"),
    *("OUTPUT", "SCRATCH", "beyond 4 GiB"),
)
_TRAFFIC = ("reads open", "writes open", "bus quiet")

POINTS = (
    Point("run.error", "Each error code, and none", cross(ErrorCode.__members__)),
    Point("run.flaw", "Each reason for which a program is refused", _FLAWS),
    Point("run.fault", "Each fault, in a cold run and in a warm one", cross(_FAULTS, _STARTS)),
    Point(
        "run.recovery",
        "A right inference straight after each way of going wrong",
        cross(("reset", *list(ErrorCode.__members__)[3:])),
    ),
    Point("run.interrupted", "What the bus is doing", cross(("reset", "abort"), _TRAFFIC)),
    Point("run.bad_beat", "Where in its burst a read fails", ("first", "middle", "last")),
    Point(
        "run.delayed",
        "How a run ends that began while an earlier one's bursts were open",
        ("NONE", "ABORTED", "TIMEOUT"),
    ),
    Point("run.breach", "Each way in which the memory breaks a rule", BREACHES),
    Point("run.burst_limit", "A burst of a MAX_BURST under 256", ("read", "write")),
    Point("run.input", "The bytes of a network's input", cross(_INPUTS, _STARTS)),
    Point("run.notice", "How the host learns of the end", ("interrupt", "polling")),
    Point(
        "run.program",
        "The program fits the program RAM, or is paged through it",
        cross(("fits", "paged"), _STARTS),
    ),
    Point(
        "run.start",
        "Each start of a program that has reset code, with the state in either place",
        cross(_STARTS, _RESETS, _STATE_PLACES, ("fits", "paged")),
    ),
    Point("run.counter", "Each counter counts", cross(counter.name for counter in COUNTERS)),
    Point("run.load", "Loads to each memory", cross(Target.__members__, ("one row", "several"))),
    Point(
        "run.store", "Stores to each buffer", cross(("OUTPUT", "SCRATCH"), ("one row", "several"))
    ),
)


class RunCoverage(Coverage):
    def points(self) -> Iterable[Point]:
        return (*POINTS, *programs.POINTS)

    def build_phase(self) -> None:
        super().build_phase()
        self._previous = ErrorCode.NONE.name

    def write(self, checked: CheckedRun) -> None:
        run = checked.run
        if len(run.presumed) > 1:
            return
        ending = "reset" if run.reset else run.error.name
        if ending in _FAULTS:
            self.hit("run.fault", ending, _STARTS[run.warm])
        if checked.outputs is not None and self._previous in self.bins("run.recovery"):
            self.hit("run.recovery", self._previous)
        self._previous = ending
        if run.reset:
            self._interruption("reset", run, run.reset)
            return
        self.hit("run.error", ending)
        self.hit("run.notice", "interrupt" if run.end else "polling")
        if run.error in checked.decoded.errors and not run.failed_reads:
            self.hit("run.flaw", checked.decoded.errors[run.error])
        if run.abort and run.error == ErrorCode.ABORTED:
            self._interruption("abort", run, run.abort)
        if run.delayed and ending in self.bins("run.delayed"):
            self.hit("run.delayed", ending)
        for breach in run.breaches if run.error == ErrorCode.PROTOCOL_ERROR else ():
            self.hit("run.breach", breach.kind)
        for beat in run.failed_reads:
            self.hit("run.bad_beat", "first" if beat.first else "last" if beat.last else "middle")
        if run.error == ErrorCode.NONE:
            self._success(checked)

    def _interruption(self, by: str, run: Run, clock: int) -> None:
        begun = [burst for burst in run.bursts if burst.clock < clock]
        reads = sum(not b.write for b in begun) - sum(b.last and b.clock < clock for b in run.reads)
        writes = sum(b.write for b in begun) - sum(b.clock < clock for b in run.responses)
        for traffic, seen in zip(_TRAFFIC, (reads, writes, not reads + writes), strict=True):
            if seen:
                self.hit("run.interrupted", by, traffic)

    def _success(self, checked: CheckedRun) -> None:
        run, decoded = checked.run, checked.decoded
        header, start = decoded.header, _STARTS[run.warm]
        size = "paged" if header.length > decoded.hardware.program_beats else "fits"
        self.hit("run.program", size, start)
        if checked.outputs:
            self.hit("run.input", _INPUTS[run.signed_input], start)
        if header.reset:
            place = _STATE_PLACES[header.state_in_memory]
            self.hit("run.start", start, _RESETS[run.reset_state], place, size)
        for counter in (counter for counter in COUNTERS if run.readings.get(counter)):
            self.hit("run.counter", counter.name)
        for burst in run.bursts:
            if burst.beats == decoded.hardware.max_burst < PAGE_BYTES // BEAT:
                self.hit("run.burst_limit", "write" if burst.write else "read")
        for point, name in programs.hits(checked.writes, decoded.hardware):
            self.hit(point, name)
        for each in decoded.transfers(Load):
            self.hit("run.load", Target(each.target).name, _rows(each.rows))
        for each in decoded.transfers(Store):
            self.hit("run.store", Region(each.region).name, _rows(each.rows))


def _rows(count: int) -> str:
    return "one row" if count == 1 else "several"
