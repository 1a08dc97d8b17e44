"""Tests that inject faults. After each, the next inference must be right with no reset between.

The scoreboards see to the rest: the run ends, names a cause that was really there, and writes
nothing outside its buffers.
"""

from digital_neuron.registers import FIELDS, ErrorCode, Register
from digital_neuron.schedule.isa import Load, Store, Transfer
from dn_tb.base import pins
from dn_tb.base.corners import pick
from dn_tb.system import programs
from dn_tb.system.host import Access, Accesses
from dn_tb.system.memory import CHANNELS
from dn_tb.system.register_state import START
from dn_tb.system.register_tests import random_access
from dn_tb.system.sequences import HostSequence, SystemTest
from dn_tb.system.workloads import Workload, random_workload, relocated

FAULTS = 2
"""In each run of a test."""
_VICTIM_CLOCKS = 200
_NEVER = FIELDS["TIMEOUT.CLOCKS"].reset or 0


class FaultSequence(HostSequence):
    victim: Workload
    warm = False

    async def inject(self) -> bool:
        """Make one run go wrong, and see it to its end. False if it was over too soon."""
        raise NotImplementedError

    async def body(self) -> None:
        self.victim = relocated(self.rng, random_workload(self.rng, self.hardware, _VICTIM_CLOCKS))
        await self.load(self.victim)
        for _ in range(self.context.length(FAULTS, 1)):
            self.shuffle_timing()
            self.context.tally["faults"] += await self.inject()
            self.steady_timing()
            await self.infer()
            self.warm = True

    async def some_clocks(self) -> None:
        """Let the run go on to a random clock."""
        await self.interrupted(int(self.rng.integers(self.victim.clocks(self.warm))))


class Resets(FaultSequence):
    async def inject(self) -> bool:
        await self.launch()
        await self.some_clocks()
        under_way = not await self.interrupted(0)
        if self.rng.random() < 0.5:
            await self.send(Accesses(Access(Register.ID), Access(Register.ID, True), wait=False))
            await pins.clocks(int(self.rng.integers(1, 5)))
        await self.reset(pick(self.rng, (1, 1, 3)))
        await self.read(*Register)
        await self.write(self.placement.registers)
        return under_way


class BusErrors(FaultSequence):
    async def inject(self) -> bool:
        program = self.victim.program
        stream = program.body if self.warm else program.instructions
        transfers = [each for each in stream if isinstance(each, Transfer)]
        beats = sum(each.rows * each.beats for each in transfers if isinstance(each, Load))
        bursts = sum(each.rows for each in transfers if isinstance(each, Store))
        for channel in pick(self.rng, ("r", "r", "b", "b", "rb")):
            count = beats + (0 if self.warm else program.header.length)
            self.memory.fail(channel, int(self.rng.integers(count if channel == "r" else bursts)))
        await self.launch()
        run = await self.finish()
        self.memory.heal()
        return bool(run.failed_reads or run.failed_writes)


class Silences(FaultSequence):
    """One channel stops: for less than the time-out, or until the run has been given up."""

    async def inject(self) -> bool:
        channel, limit = pick(self.rng, CHANNELS), int(self.rng.integers(150, 300))
        await self.write({Register.TIMEOUT: limit})
        await self.launch()
        await self.interrupted(int(self.rng.integers(self.victim.clocks(self.warm) // 2)))
        self.memory.stalls.hold(channel)
        if self.rng.random() < 0.3:
            held_up = not await self.interrupted(limit - 20)
            self.steady_timing()
            await self.finish(ErrorCode.NONE, ErrorCode.TIMEOUT)
            return held_up
        if (await self.finish(ErrorCode.NONE, ErrorCode.TIMEOUT)).error == ErrorCode.NONE:
            return False
        await self._restart()
        return True

    async def _restart(self) -> None:
        """A start must wait for the open bursts, and can itself be aborted or time out."""
        ending = pick(self.rng, (None, ErrorCode.NONE, ErrorCode.ABORTED, ErrorCode.TIMEOUT))
        if ending is not None:
            await self.launch()
            if ending == ErrorCode.ABORTED:
                await self.abort()
            await self.interrupted(10)
            if ending != ErrorCode.TIMEOUT:
                self.steady_timing()
            await self.finish(ending)


class Aborts(FaultSequence):
    async def inject(self) -> bool:
        await self.launch()
        await self.some_clocks()
        await self.abort()
        return (await self.finish()).error == ErrorCode.ABORTED


class Meddling(FaultSequence):
    """Starts, and writes to any register that cannot rightly disturb a run."""

    async def inject(self) -> bool:
        # With no write response the run cannot end, so each start surely finds it busy.
        self.memory.stalls.hold("b")
        await self.launch()
        await self.some_clocks()
        spared = (Register.CONTROL, Register.TIMEOUT, Register.IRQ_ENABLE)
        accesses = [random_access(self.rng, spared) for _ in range(10)]
        accesses.insert(int(self.rng.integers(10)), Access(Register.CONTROL, True, START))
        await self.send(Accesses(*accesses))
        self.memory.stalls.release("b")
        await self.finish(ErrorCode.NONE)
        return True


class BadPrograms(FaultSequence):
    async def inject(self) -> bool:
        program = self.victim.program
        sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
        await self._try(programs.damaged(self.rng, program.image), *sizes)
        size = pick(self.rng, (2**10, 2**20, 2**30 - 2**16))
        await self._try(programs.random_program(self.rng, self.hardware, size), size, size, size)
        await self.write({Register.TIMEOUT: _NEVER})
        await self.load(self.victim)
        return True

    async def _try(self, image: bytes, *sizes: int) -> None:
        """A program may be legal and yet take hours. Then the watchdog or the host ends it."""
        await self.load_image(image, *sizes)
        await self.write({Register.TIMEOUT: pick(self.rng, (120, _NEVER))})
        await self.launch()
        if not await self.interrupted(2 * _VICTIM_CLOCKS):
            self.steady_timing()
            await self.abort()
        await self.finish()


class FaultTest(SystemTest):
    bench = "small"
    each_format = False


class FaultReset(FaultTest):
    """A reset at a random clock, sometimes in the middle of register accesses too."""

    name = "fault_reset"
    sequence_type = Resets


class FaultBusError(FaultTest):
    """SLVERR or DECERR, with garbage for data, on any read beat or write response."""

    name = "fault_bus_error"
    sequence_type = BusErrors


class FaultSilence(FaultTest):
    """A long stall, or a memory that does not answer, on any channel."""

    name = "fault_silence"
    sequence_type = Silences


class FaultAbort(FaultTest):
    """An abort at a random clock."""

    name = "fault_abort"
    sequence_type = Aborts


class FaultMeddling(FaultTest):
    """A start while busy, among random register accesses."""

    name = "fault_meddling"
    sequence_type = Meddling


class FaultProgram(FaultTest):
    """A real program with flipped bits, and a program of random instructions."""

    name = "fault_program"
    # Such programs rightly send out what they compute from unwritten RAM.
    on_icarus = False
    sequence_type = BadPrograms
