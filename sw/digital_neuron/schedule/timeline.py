"""When the hardware starts each instruction of a run, clock for clock.

Memory is always ready, gives a read's first beat `latency` clocks after its address, and a write's
response `latency` clocks after its last beat. At the bus's full bandwidth that is exact. A slower
memory is taken to serve reads and writes one after another, in order, which is an estimate.
Clock 0 is the first of the run.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.cost import READS_IN_FLIGHT, Memory
from dn_models.geometry import BEAT, TABLE_BEAT_CLOCKS, Hardware, Pipeline, ceil_div
from dn_models.isa import End, Header, Instruction, Job, Load, Store, Target, Transfer

Waits = tuple[int, int, int]
"""How many loads, stores and jobs may still be unfinished."""

FINISHING_CLOCKS = 2
"""END's own, and the one in which the run finishes."""
_WRITES_UNSENT = 4
_WRITES_UNANSWERED = 16


def _bursts(transfer: Transfer, most: int) -> Iterator[int]:
    for row in range(transfer.rows):
        start = transfer.offset + row * transfer.stride
        end = start + transfer.beats
        while start < end:
            size = min(end - start, most - start % most)
            yield size
            start += size


def _after(clocks: list[int], back: int) -> int:
    """The clock after the `back`th event from the end, or 0 if there have been fewer."""
    return clocks[-back] + 1 if back <= len(clocks) else 0


class _Port:
    """A RAM's port that jobs have before loads do. `uses` gives a job's clocks on it, in order."""

    def __init__(
        self, uses: Callable[[Job, Pipeline], NDArray[np.int64]], pipeline: Pipeline
    ) -> None:
        self._uses, self._pipeline = uses, pipeline
        self.jobs: list[tuple[int, Job]] = []
        """Each with its first step, yet to be in the next."""
        self._taken: list[int] = []

    def lost(self, start: int, beats: int) -> int:
        """The clocks for which jobs hold up so many beats."""
        taken = self._taken
        for first_step, job in self.jobs:
            if first_step + job.clocks + self._pipeline.write > start:
                clocks = first_step + self._uses(job, self._pipeline)
                taken += (clocks[clocks > taken[-1]] if taken else clocks).tolist()
        self.jobs.clear()
        before, lost = bisect_left(taken, start), 0
        while (more := bisect_left(taken, start + beats + lost, before) - before) > lost:
            lost = more
        return lost


class _Burst(NamedTuple):
    earliest: int
    beats: int
    clocks: int
    port: _Port | None


class _Reader:
    """Bursts are timed when asked about, and again if a later job holds up their beats."""

    def __init__(self, hardware: Hardware, memory: Memory) -> None:
        self._hardware, self._latency, self._pace = hardware, memory.latency, memory.beat_clocks
        self.bursts: list[_Burst] = []
        self._launched: list[int] = []
        self._finished: list[int] = []
        self._pipeline = pipeline = hardware.pipeline
        self._ports: dict[int | None, _Port] = {Target.FEATURES: _Port(_write_clocks, pipeline)}
        if hardware.one_port:
            self._ports[Target.WEIGHTS] = _Port(_weight_clocks, pipeline)
            self._ports[Target.PARAMS] = _Port(_param_clocks, pipeline)
        self._last_to_yield = -1

    def yield_to(self, job: Job, first_step: int) -> None:
        """A job has the feature map's write port, and any RAM's only port, before a load does."""
        one_port = self._hardware.one_port
        if not one_port and not (job.finish and not job.outbound):
            return
        for port in self._ports.values():
            port.jobs.append((first_step, job))
        soonest = first_step + (self._pipeline.weights if one_port else self._pipeline.write)
        unaffected = bisect_left(self._finished, soonest)
        if unaffected <= self._last_to_yield:
            del self._finished[unaffected:], self._launched[unaffected + READS_IN_FLIGHT :]

    def start(self, clock: int, transfer: Transfer, target: int | None = None) -> int:
        """Gives the number of its last burst."""
        done, table = 0, self._hardware.table_beats
        for beats in _bursts(transfer, self._hardware.max_burst):
            clocks = ceil(beats * self._pace)
            if target == Target.TABLE:
                masks = ceil_div(done + beats, table) - ceil_div(done, table)
                clocks = max(clocks, masks + (beats - masks) * TABLE_BEAT_CLOCKS)
                done += beats
            self.bursts.append(_Burst(clock + 1, beats, clocks, self._ports.get(target)))
        if target in self._ports:
            self._last_to_yield = len(self.bursts) - 1
        return len(self.bursts) - 1

    def ready(self) -> int:
        return self._launch(len(self.bursts) - 1) + 1 if self.bursts else 0

    def _launch(self, index: int) -> int:
        launched = self._launched
        for next_ in range(len(launched), index + 1):
            older = next_ - READS_IN_FLIGHT
            room = self.finish(older) + 1 if older >= 0 else 0
            launched.append(max(self.bursts[next_].earliest, _after(launched, 1), room))
        return launched[index]

    def finish(self, index: int) -> int:
        """The clock of a burst's last beat."""
        finished = self._finished
        while len(finished) <= index:
            launch = self._launch(len(finished))
            burst = self.bursts[len(finished)]
            start = max(launch + 1 + self._latency, _after(finished, 1))
            lost = burst.port.lost(start, burst.beats) if burst.port else 0
            finished.append(start + max(burst.clocks, burst.beats + lost) - 1)
        return finished[index]


class _Writer:
    """The write channels, which work beside the reads."""

    def __init__(self, hardware: Hardware, memory: Memory) -> None:
        self._most, self._latency = hardware.max_burst, memory.latency
        self._ready = 0
        self._sent: list[int] = []
        self._answered: list[int] = []

    def start(self, clock: int, store: Transfer) -> int:
        """Gives the number of its last burst."""
        launch = clock
        for beats in _bursts(store, self._most):
            room = max(
                _after(self._sent, _WRITES_UNSENT), _after(self._answered, _WRITES_UNANSWERED)
            )
            launch = max(launch + 1, room)
            self._sent.append(max(launch + 1, _after(self._sent, 1)) + beats - 1)
            self._answered.append(self._sent[-1] + 1 + self._latency)
        self._ready = launch + 1
        return len(self._answered) - 1

    def ready(self) -> int:
        return self._ready

    def finish(self, index: int) -> int:
        """The clock of a burst's response."""
        return self._answered[index]


class Timeline:
    """Feed it a program in order: the body for a warm run, and the set-up first for a cold one."""

    def __init__(
        self,
        hardware: Hardware,
        header: Header,
        memory: Memory,
        cold: bool = False,
    ) -> None:
        self._page, self._memory = hardware.page_beats, memory
        self._pipeline = hardware.pipeline
        self._reader = _Reader(hardware, memory)
        self._writer = _Writer(hardware, memory) if memory.bandwidth == BEAT else self._reader
        self._pc, self._length = (0, Header.BEATS) if cold else (header.body, header.length)
        self._requested = self._pc if cold or fetched_again(header, hardware) else header.length
        self._arrivals: dict[int, tuple[int, int]] = {}  # beat: its burst, and beats after it
        self._dispatched = -1
        self._granted = -1
        self._word_taken = 0
        self._loads: list[int] = []  # each one's last burst
        self._stores: list[int] = []
        self._jobs: list[int] = []
        self.first_step = 0
        self.last_step = -self._pipeline.write - 16
        """The clock of the latest job's last step."""
        self._fetch()
        if cold:  # Until the header has been read, it is all that is known of the program.
            self._take(self._last_word(Header.BEATS) + 1, Header.BEATS)
            self._length = header.length
            self._fetch()

    def _fetch(self) -> None:
        while self._requested < self._length and self._requested - self._pc <= self._page:
            page = Load(
                offset=self._requested, beats=min(self._page, self._length - self._requested)
            )
            self._granted = max(self._dispatched + 1, self._reader.ready())
            first = len(self._reader.bursts)
            self._reader.start(self._granted, page)
            for index, burst in enumerate(self._reader.bursts[first:], first):
                for after in reversed(range(burst.beats)):
                    self._arrivals[self._requested] = (index, after)
                    self._requested += 1

    def _last_word(self, beats: int) -> int:
        """When the next instruction's last beat leaves the program RAM."""
        clock = max(self._word_taken, self._dispatched - 1)
        for pc in range(self._pc, self._pc + beats):
            clock += 1
            if pc in self._arrivals:
                burst, after = self._arrivals[pc]
                clock = max(clock, self._reader.finish(burst) - after + 2)
        return clock

    def _take(self, clock: int, beats: int) -> None:
        self._word_taken = self._last_word(beats)
        self._dispatched = clock
        self._pc += beats

    def earliest(self, instruction: Instruction, waits: Waits | None = None) -> int:
        """The clock in which it would start if it came next, with its own waits or with these."""
        own = (instruction.wait_loads, instruction.wait_stores, instruction.wait_jobs)
        loads, stores, jobs = (0, 0, 0) if isinstance(instruction, End) else waits or own
        clock = max(
            self._last_word(instruction.BEATS) + 1, self._granted + 1, _after(self._jobs, jobs + 1)
        )
        if loads < len(self._loads):
            clock = max(clock, self._reader.finish(self._loads[-loads - 1]) + 1)
        if stores < len(self._stores):
            clock = max(clock, self._writer.finish(self._stores[-stores - 1]) + 1)
        if isinstance(instruction, Load):
            return max(clock, self._reader.ready())
        if isinstance(instruction, Store):
            return max(clock, self._writer.ready())
        if isinstance(instruction, Job):
            return max(clock, self.last_step + max(instruction.gap, self._pipeline.least_gap))
        return clock

    def busy_until(self, load: Load, start: int) -> int:
        """About when a load would have the bus to if it started then, less the latency."""
        clocks = load.rows * load.beats * self._memory.beat_clocks
        if load.target == Target.TABLE:
            clocks = max(clocks, load.rows * load.beats * TABLE_BEAT_CLOCKS)
        free = self._reader.finish(self._loads[-1]) - self._memory.latency if self._loads else 0
        return max(start, free) + int(clocks)

    def dispatch(self, instruction: Instruction) -> int:
        """Start the instruction, and give the clock in which it does."""
        clock = self.earliest(instruction)
        self._take(clock, instruction.BEATS)
        if isinstance(instruction, Load):
            self._loads.append(self._reader.start(clock, instruction, instruction.target))
        elif isinstance(instruction, Store):
            self._stores.append(self._writer.start(clock, instruction))
        elif isinstance(instruction, Job):
            self.first_step = self.first_step or clock + 1
            self.last_step = clock + instruction.clocks
            self._jobs.append(self.last_step + self._pipeline.write)
            self._reader.yield_to(instruction, clock + 1)
        self._fetch()
        return clock

    def run(self, instructions: Iterable[Instruction]) -> int:
        """Start them all, the END last, and give the clocks of the whole run."""
        return max(map(self.dispatch, instructions)) + FINISHING_CLOCKS


def fetched_again(header: Header, hardware: Hardware) -> bool:
    """Whether every run fetches the instructions, because they do not all fit on chip."""
    return header.length > hardware.program_beats


def _pass_clocks(job: Job) -> NDArray[np.int64]:
    """When each pass of each group begins, counted from the job's first step."""
    groups = np.arange(0, job.clocks, job.clocks // job.groups)
    return np.add.outer(groups, np.arange(job.passes) * job.xs * job.ys)


def _write_clocks(job: Job, pipeline: Pipeline) -> NDArray[np.int64]:
    if job.outbound or not job.finish:
        return np.empty(0, np.int64)
    strips = np.add.outer(_pass_clocks(job)[:, -1], np.arange(job.xs) * job.ys)
    steps = np.add.outer(strips, np.array(job.written_rows, np.int64)).reshape(job.groups, -1)
    # Each further part of a result holds up the group's later steps.
    firsts = steps + np.arange(steps.shape[1]) * (job.parts - 1)
    return np.add.outer(firsts, np.arange(job.parts)).ravel() + pipeline.write


def _weight_clocks(job: Job, pipeline: Pipeline) -> NDArray[np.int64]:
    return _pass_clocks(job).ravel()[: job.weight_rows] + pipeline.weights


def _param_clocks(job: Job, pipeline: Pipeline) -> NDArray[np.int64]:
    passes = _pass_clocks(job)
    biases, scales = passes[:, 0] + pipeline.biases, passes[:, -1] + pipeline.scales
    return np.union1d(biases[: 0 if job.resume else None], scales[: None if job.finish else 0])
