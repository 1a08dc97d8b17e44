"""Checks every run: its writes against the instruction model, its result against the network's
model, and its traffic and counters against the program."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyuvm import uvm_analysis_port

from digital_neuron.schedule import Program
from digital_neuron.sim.diagnosis import Due, blame, take_step
from digital_neuron.sim.modelled import output_bytes
from digital_neuron.sim.trace import Stream, Trace, TraceFile, blame_rtl
from dn_models import inference
from dn_models.execution import Chip, Place, ProgramError, Write
from dn_models.execution.chip import Span
from dn_models.geometry import BEAT
from dn_models.isa import Load, Opcode, Region
from dn_models.registers import ErrorCode, Register
from dn_tb.base import pins
from dn_tb.base.components import Scoreboard, Sink
from dn_tb.base.failure import BenchError, require
from dn_tb.run.job import trace_file
from dn_tb.system.env import run_checks
from dn_tb.system.env.bus_monitor import Reset
from dn_tb.system.env.config import AcceleratorComponent
from dn_tb.system.env.decoded_program import DecodedProgram, FetchedProgram
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.seq_lib.workloads import Workload
from dn_tb.system.env.signals import find

Outputs = tuple[NDArray[np.integer], ...]


@dataclass(frozen=True)
class Launch:
    """What the host says that it has started: a network and its inputs, or just some program."""

    workload: Workload | None = None
    inputs: Sequence[NDArray[np.integer]] = ()

    def __str__(self) -> str:
        if self.workload is None:
            return "a program with no network"
        network = self.workload.network
        layers = (f"{type(layer).__name__} {layer.name}" for layer in network.layers)
        steps = ", ".join(f"{a} -> {b}" for a, b in zip(layers, network.shapes[1:], strict=True))
        return f"the network {network.input_shape}, {steps}"


_UNANNOUNCED = Launch()
_UNCHECKED = {
    "reset": "cut short by a reset, and not checked",
    "under way": "still under way at the end, and not checked",
    "in doubt": "may have ended well, but STATUS was not read",
}


@dataclass(frozen=True)
class CheckedRun:
    """A run that has passed. Only these count toward coverage."""

    launch: Launch
    run: Run
    decoded: DecodedProgram
    writes: Sequence[Write]
    outputs: Outputs | None


class RunScoreboard(Scoreboard, AcceleratorComponent):
    """It learns each program and its data from the bus.

    `chip` is the instruction model, in the state that the design should be in. `unprobed` says why
    the writes on chip cannot be seen, if they cannot.
    """

    def build_phase(self) -> None:
        super().build_phase()
        self.checked = uvm_analysis_port("checked", self)
        self.events = Sink("events", self, self._event)
        self.starts = Sink("starts", self, self._start)
        self.late_readings = Sink("late_readings", self, self._late_reading)
        self.chip = Chip(self.config.hardware)
        self.last: CheckedRun | None = None
        self.endings: list[ErrorCode] = []
        self.unannounced = 0
        self._program = FetchedProgram(self.chip.hardware)
        self._counts: Counter[str] = Counter()
        self._streams: dict[Workload, inference.Stream] = {}
        self._reset_clock = 0
        self._probe: TraceFile | None = None
        self.unprobed = ""

    def _find_probe(self) -> None:
        """It waits for a reset, since the first test is built before the probe opens its file."""
        if (instance := self.config.instance) is None:
            self.unprobed = "the configuration names no instance"
        elif (path := Path(trace_file(find(self.context.dut, instance)._path))).exists():
            self._probe = TraceFile(path, pins.PERIOD_NS)
        else:
            self.unprobed = "the probe needs digital-neuron-sim, Verilator and dn_top's own RTL"

    def check_phase(self) -> None:
        # Firmware that is not ours may go on for ever.
        if self.open and self.open[0][0] is _UNANNOUNCED:
            self.open.popleft()
            self._counts["under way"] += 1
        super().check_phase()

    def summary(self) -> str:
        counts, endings = self._counts, Counter(ending.name for ending in self.endings)
        how = ", ".join(f"{count} {name}" for name, count in endings.items())
        parts = [
            f"runs that ended: {how or 'none'}",
            f"{counts['compared']:,} of the {counts['stored']:,} bytes stored were compared",
            *(f"{counts[key]} {words}" for key, words in _UNCHECKED.items() if counts[key]),
        ]
        return "; ".join(parts)

    def _event(self, event: object) -> None:
        if isinstance(event, Reset):
            self.chip, self._reset_clock = Chip(self.chip.hardware), event.clock
            self._find_probe()

    def _start(self, _: Run) -> None:
        if not self.open:
            self.unannounced += 1
            self.requests.write(_UNANNOUNCED)

    def _late_reading(self, run: Run) -> None:
        if self.last and self.last.run is run:
            run_checks.check_readings(run, self.last.decoded)

    def predict(self, launch: Launch) -> None:
        """What is due depends on whether the run resets the state, which only the run shows."""

    def compare(self, launch: Launch, expected: None, run: Run) -> None:
        decoded = self._program.decode(run)
        writes: list[Write] = []
        outputs, due = None, None
        # A run that does not end well loses its network's state.
        stream = self._streams.pop(launch.workload, None) if launch.workload else None
        if run.reset:
            self._counts["reset"] += 1
        else:
            if Register.STATUS not in run.readings:
                run.presumed = run_checks.presume_ending(run, decoded)
            run_checks.check_ending(run, decoded)
            if run.error == ErrorCode.NONE:
                run_checks.check_steady_memory(run)
                due = self._next_step(launch, stream, decoded)
                writes = self._check_writes(launch, due, run, decoded)
            else:
                self.chip.forget()
            run_checks.check_traffic(run, decoded)
            run_checks.check_readings(run, decoded)
            self._count(run, writes)
            if launch.workload and due:
                hazards = [burst for burst in run.bursts if burst.hazard]
                require(not hazards, "read before its write was answered", str(hazards))
                outputs = _outputs(run, launch.workload.program)
                for wanted, seen in zip(due.outputs, outputs, strict=True):
                    self.require_equal("wrong result", launch, wanted, seen)
        self.last = CheckedRun(launch, run, decoded, writes, outputs)
        self.checked.write(self.last)

    def _next_step(
        self, launch: Launch, stream: inference.Stream | None, decoded: DecodedProgram
    ) -> Due | None:
        if not (workload := launch.workload):
            return None
        if not workload.network.state or resets_state(decoded, workload.program):
            stream = inference.Stream(workload.network)
        if stream is None:
            raise BenchError("state lost", f"this run must start with a reset: {launch}")
        if stream.state:
            self._streams[workload] = stream
        return take_step(stream, *launch.inputs)

    def _count(self, run: Run, writes: Sequence[Write]) -> None:
        self.endings.append(run.error)
        stores = (write for write in writes if write.instruction.opcode == Opcode.STORE)
        self._counts["compared"] += sum(int((write.doubts == 0).sum()) for write in stores)
        self._counts["stored"] += len(run.writes) * BEAT
        self._counts["in doubt"] += ErrorCode.NONE in run.presumed and len(run.presumed) > 1

    def _check_writes(
        self, launch: Launch, due: Due | None, run: Run, decoded: DecodedProgram
    ) -> list[Write]:
        writes: list[Write] = []
        # The outbound buffer clears two lines a clock, so a late start finds it done.
        clearing = self.chip.hardware.out_bytes // (2 * self.chip.hardware.line)
        self.chip.cleared |= run.start > self._reset_clock + clearing
        try:
            spans = _found_in_memory(launch, run, decoded)
            self.chip.execute(decoded.fetched, spans, writes.append, run.signed_input)
        except ProgramError as error:
            require(not launch.workload, "wrong result", f"the scheduler is at fault: {error}")
            self.chip.forget()
            return []
        bases = {at: run.settings[Register[at.name]] for at in (Place.OUTPUT, Place.SCRATCH)}
        trace = self._trace(run)
        if launch.workload and due:
            finding = blame(launch.workload.program, due, writes, trace, bases)
        else:
            finding = blame_rtl(writes, trace, bases, self.chip.hardware)
        require(not finding, "wrong result", f"{finding}\n  for {launch}")
        return writes

    def _trace(self, run: Run) -> Trace:
        addresses = np.array([beat.address for beat in run.writes], np.int64)
        stores = Stream(
            (addresses[:, None] + np.arange(BEAT)).ravel(),
            np.frombuffer(b"".join(beat.data for beat in run.writes), np.uint8),
            np.array([beat.clock for beat in run.writes], np.int64).repeat(BEAT),
        )
        # What a run that timed out left undone is mixed with the next one's writes.
        on_chip = self._probe.take(since=run.start) if self._probe and not run.delayed else {}
        return {**on_chip, Opcode.STORE: stores}


def resets_state(decoded: DecodedProgram, program: Program) -> bool:
    header = program.header
    return any(header.body - header.reset <= each.pc < header.body for each in decoded.fetched)


def _found_in_memory(launch: Launch, run: Run, decoded: DecodedProgram) -> Iterator[Span]:
    """Each row that a LOAD read, as it first was. A network has its image, inputs and state."""
    first, kept = run.found, launch.workload.program.state_bytes if launch.workload else 0
    for load in decoded.transfers(Load):
        is_state = load.region == Region.SCRATCH and load.offset * BEAT < kept
        if launch.workload is None or is_state or load.region in (Region.IMAGE, Region.INPUT):
            data = b"".join(first.get(address, bytes(BEAT)) for address in decoded.beats_of(load))
            size = load.beats * BEAT
            for row in range(load.rows):
                offset = (load.offset + row * load.stride) * BEAT
                yield Region(load.region), offset, data[row * size : (row + 1) * size]


def _outputs(run: Run, program: Program) -> Outputs:
    """The results as they crossed the bus in this run. What an earlier run left does not count."""
    data = np.zeros(len(run.output), np.uint8)
    written = np.zeros(len(run.output), bool)
    for beat in run.writes:
        if beat.address in run.output:
            offset = beat.address - run.settings[Register.OUTPUT]
            data[offset : offset + BEAT] = np.frombuffer(beat.data, np.uint8)
            written[offset : offset + BEAT] = True
    require(written[output_bytes(program)].all(), "result not written", str(run))
    return program.unpack_outputs(data[None, : program.output_bytes])
