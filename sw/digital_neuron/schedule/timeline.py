"""When the hardware starts each instruction of a warm run, clock for clock.

Memory is the reference one: always ready, a read's first beat `latency` clocks after its address,
a write's response `latency` clocks after its last beat. Clock 0 is the first of the run.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from digital_neuron.schedule.hardware import WRITE_STAGE, Hardware
from digital_neuron.schedule.isa import End, Instruction, Job, Load, Store, Target, Transfer

_BOUNDARY = 256  # beats in 4 KiB
_READS_IN_FLIGHT = 8
_WRITES_UNSENT = 4
_WRITES_UNANSWERED = 16


def _bursts(transfer: Transfer) -> Iterator[int]:
    for row in range(transfer.rows):
        start = transfer.offset + row * transfer.stride
        end = start + transfer.beats
        while start < end:
            size = min(end - start, _BOUNDARY - start % _BOUNDARY)
            yield size
            start += size


def _after(clocks: list[int], back: int) -> int:
    """The clock after the `back`th event from the end, or 0 if there have been fewer."""
    return clocks[-back] + 1 if back <= len(clocks) else 0


class _Burst(NamedTuple):
    earliest: int
    beats: int
    to_features: bool
    held: int


class _Reader:
    """Bursts are timed only when asked about, because a later job can still hold up their beats."""

    def __init__(self, latency: int) -> None:
        self._latency = latency
        self.bursts: list[_Burst] = []
        self._launched: list[int] = []
        self._finished: list[int] = []
        self.port_taken: list[int] = []
        """The clocks in which a result has the feature map's write port."""

    def start(self, clock: int, load: Transfer, to_features: bool) -> None:
        done = 0
        for beats in _bursts(load):
            entries = sum(beat % 17 != 0 for beat in range(done, done + beats))
            held = 3 * entries if load.target == Target.TABLE else 0
            self.bursts.append(_Burst(clock + 1, beats, to_features, held))
            done += beats

    def ready(self) -> int:
        return self._launch(len(self.bursts) - 1) + 1 if self.bursts else 0

    def _launch(self, index: int) -> int:
        for next_ in range(len(self._launched), index + 1):
            older = next_ - _READS_IN_FLIGHT
            room = self.finish(older) + 1 if older >= 0 else 0
            self._launched.append(max(self.bursts[next_].earliest, _after(self._launched, 1), room))
        return self._launched[index]

    def finish(self, index: int) -> int:
        """The clock of a burst's last beat."""
        for next_ in range(len(self._finished), index + 1):
            burst = self.bursts[next_]
            start = max(self._launch(next_) + 1 + self._latency, _after(self._finished, 1))
            end = start + burst.beats + burst.held
            if burst.to_features:
                before, lost = bisect_left(self.port_taken, start), 0
                while (more := bisect_left(self.port_taken, end + lost) - before) > lost:
                    lost = more
                end += lost
            self._finished.append(end - 1)
        return self._finished[index]


class _Writer:
    def __init__(self, latency: int) -> None:
        self._latency = latency
        self.ready = 0
        self._sent: list[int] = []
        self._answered: list[int] = []

    def start(self, clock: int, store: Transfer) -> int:
        """Gives the clock of the last response."""
        launch = clock
        for beats in _bursts(store):
            room = max(
                _after(self._sent, _WRITES_UNSENT), _after(self._answered, _WRITES_UNANSWERED)
            )
            launch = max(launch + 1, room)
            self._sent.append(max(launch + 1, _after(self._sent, 1)) + beats - 1)
            self._answered.append(self._sent[-1] + 1 + self._latency)
        self.ready = launch + 1
        return self._answered[-1]


class Timeline:
    """Feed it the body of a program in order. `body` and `length` are those of the header.

    Asking `earliest` of an instruction that does not come next is safe only without `contention`,
    the few clocks that loads lose to results.
    """

    def __init__(
        self, hardware: Hardware, body: int, length: int, latency: int, contention: bool
    ) -> None:
        self._page, self._length, self._contention = hardware.page_beats, length, contention
        self._reader, self._writer = _Reader(latency), _Writer(latency)
        self._pc = body
        self._requested = length if length <= hardware.program_beats else body
        self._arrivals: dict[int, tuple[int, int]] = {}  # beat: its burst, and beats after it
        self._dispatched = -1
        self._granted = -1
        self._word_taken = 0
        self._loads: list[int] = []  # each one's last burst
        self._stores: list[int] = []
        self._jobs: list[int] = []
        self.last_step = -WRITE_STAGE - 16
        """The clock of the latest job's last step."""
        self._fetch()

    def _fetch(self) -> None:
        while self._requested < self._length and self._requested - self._pc <= self._page:
            page = Load(
                offset=self._requested, beats=min(self._page, self._length - self._requested)
            )
            self._granted = max(self._dispatched + 1, self._reader.ready())
            first = len(self._reader.bursts)
            self._reader.start(self._granted, page, to_features=False)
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

    def earliest(self, instruction: Instruction) -> int:
        """The clock in which the instruction would start, if it came next."""
        loads, stores, jobs = (
            (0, 0, 0)
            if isinstance(instruction, End)
            else (instruction.wait_loads, instruction.wait_stores, instruction.wait_jobs)
        )
        clock = max(
            self._last_word(instruction.BEATS) + 1,
            self._granted + 1,
            self._reader.finish(self._loads[-loads - 1]) + 1 if loads < len(self._loads) else 0,
            _after(self._stores, stores + 1),
            _after(self._jobs, jobs + 1),
        )
        if isinstance(instruction, Load):
            return max(clock, self._reader.ready())
        if isinstance(instruction, Store):
            return max(clock, self._writer.ready)
        if isinstance(instruction, Job):
            return max(clock, self.last_step + instruction.gap)
        return clock

    def dispatch(self, instruction: Instruction) -> int:
        """Start the instruction, and give the clock in which it does."""
        clock = self.earliest(instruction)
        self._word_taken = self._last_word(instruction.BEATS)
        self._dispatched = clock
        self._pc += instruction.BEATS
        if isinstance(instruction, Load):
            self._reader.start(clock, instruction, instruction.target == Target.FEATURES)
            self._loads.append(len(self._reader.bursts) - 1)
        elif isinstance(instruction, Store):
            self._stores.append(self._writer.start(clock, instruction))
        elif isinstance(instruction, Job):
            self.last_step = clock + instruction.clocks
            self._jobs.append(self.last_step + WRITE_STAGE)
            if self._contention and instruction.finish and not instruction.outbound:
                self._reader.port_taken += _write_clocks(instruction, clock + 1)
        self._fetch()
        return clock


def _write_clocks(job: Job, first_step: int) -> list[int]:
    sweep = job.xs * job.ys
    last_passes = (np.arange(job.groups) * job.passes + job.passes - 1) * sweep
    strips = np.add.outer(last_passes, np.arange(0, sweep, job.ys))
    return (np.add.outer(strips, job.written_rows).ravel() + first_step + WRITE_STAGE).tolist()
