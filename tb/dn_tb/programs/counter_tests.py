"""Tests of the counters and the watchdog. A back door moves them on to their upper bits."""

from dataclasses import replace

from digital_neuron.sim.run import Host
from dn_models.geometry import BEAT
from dn_models.isa import End, Instruction, Job, Load, Region, Store
from dn_models.registers import COUNTERS, FIELDS, ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.base.harness import HarnessTest
from dn_tb.system.env.register_state import error_of
from dn_tb.system.env.seq_lib.programs import assemble

_WORD = 2**32
_HEAD_START = 20
"""Clocks into a run at which the back door is used."""
_PATIENCE = 20_000


class CounterTest(HarnessTest):
    bench = "fast"
    random = False
    each_format = False

    def load(self, *instructions: Instruction) -> None:
        """A first run makes the program resident, and waits for the design to clear its buffer."""
        image = assemble(self.hardware, *instructions, End())
        Host(self.machine, image, 8 * BEAT, 8 * BEAT).infer(b"", _PATIENCE)

    def start(self) -> None:
        self.machine.write(Register.CONTROL, FIELDS["CONTROL.START"].mask)
        self.machine.wait_for_interrupt(_HEAD_START)

    def finish(self, expected: ErrorCode) -> dict[Register, int]:
        require(self.machine.wait_for_interrupt(_PATIENCE), "hang", self.name)
        code = error_of(self.machine.read(Register.STATUS))
        require(code == expected, "unexpected end", f"{code.name}, not {expected.name}")
        self.tally["transactions"] += 1
        return {counter: self.machine.read(counter) for counter in COUNTERS}


class FastCounters(CounterTest):
    """Each counter carries into each of its bits, and wraps at the last."""

    name = "fast_counters"

    def run(self) -> None:
        self.load(
            Job(ys=2 * _HEAD_START),
            Job(ys=8, fill=4, finish=1, wide=1, parts=4, wait_jobs=0),
            Load(region=Region.INPUT, beats=8, wait_jobs=0),
            Store(region=Region.OUTPUT, beats=8, wait_loads=0),
        )
        self.start()
        plain = self.finish(ErrorCode.NONE)
        for bit in range(1, 33):
            self.start()
            self.machine.skip_counters(2**bit - 1)
            for counter, seen in self.finish(ErrorCode.NONE).items():
                due = (plain[counter] + 2**bit - 1) % _WORD
                require(seen == due, f"wrong {counter.name}", f"model {due}, design {seen}")


class FastCauses(CounterTest):
    """The clocks that a wait or a gap adds all go to the counter of its cause."""

    name = "fast_causes"

    def run(self) -> None:
        short, long = Job(ys=8), Job(ys=400)
        load, store = Load(region=Region.INPUT, beats=8), Store(region=Region.OUTPUT, beats=8)
        drain = self._counted(short)[Register.IDLE_PIPELINE]
        due = self.hardware.pipeline.write
        require(drain == due, "wrong IDLE_PIPELINE", f"one job: model {due}, design {drain}")
        for first, wait, cause in (
            (short, {"wait_jobs": 0}, Register.IDLE_PIPELINE),
            (short, {"gap": 7}, Register.IDLE_PIPELINE),
            (load, {"wait_loads": 0}, Register.IDLE_LOAD),
            (store, {"wait_stores": 0}, Register.IDLE_STORE),
        ):
            plain, held = self._counted(first, long), self._counted(first, replace(long, **wait))
            delay, seen = (held[it] - plain[it] for it in (Register.CLOCKS, cause))
            # The clock in which the job starts at last is IDLE_DISPATCH's.
            require(0 < delay - 1 <= seen, f"wrong {cause.name}", f"{seen} of {delay} with {wait}")

    def _counted(self, *instructions: Instruction) -> dict[Register, int]:
        self.load(*instructions)
        self.start()
        return self.finish(ErrorCode.NONE)


class FastWatchdog(CounterTest):
    """Each bit of TIMEOUT holds the watchdog off, until it has counted that far.

    Progress holds it off too, even in the last clock that it allows.
    """

    name = "fast_watchdog"

    def run(self) -> None:
        job, limit = Job(ys=4 * _HEAD_START), 2 * _HEAD_START
        for bit in range(job.ys.bit_length(), 32):
            self._load_with_timeout(job, 2**bit)
            self.start()
            self.finish(ErrorCode.NONE)
            self.start()
            self.machine.skip_watchdog(2**bit - limit)
            clocks = self.finish(ErrorCode.TIMEOUT)[Register.CLOCKS]
            require(limit < clocks < limit + 10, "wrong time-out", f"{clocks} clocks at bit {bit}")
        silence = job.ys + self.hardware.pipeline.write - 1  # from the job's dispatch to its end
        for timeout, expected in ((silence, ErrorCode.NONE), (silence - 1, ErrorCode.TIMEOUT)):
            self._load_with_timeout(job, timeout)
            self.start()
            self.finish(expected)

    def _load_with_timeout(self, job: Job, timeout: int) -> None:
        self.machine.write(Register.TIMEOUT, _PATIENCE)
        self.load(job)
        self.machine.write(Register.TIMEOUT, timeout)
