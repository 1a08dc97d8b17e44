"""Sequences that inject a fault, and then run an inference with no reset between.

The scoreboards see to the rest: the run ends, names a cause that was really there, and writes
nothing outside its buffers.
"""

import itertools

from dn_models.isa import Job, Load, Store, Transfer
from dn_models.registers import FIELDS, ErrorCode, Register
from dn_models.window import Window
from dn_tb.base import pins
from dn_tb.base.corners import pick
from dn_tb.random_networks import Builder
from dn_tb.system.env.axi_protocol import DECERR, SLVERR
from dn_tb.system.env.host_agent import Access, Accesses
from dn_tb.system.env.memory_agent import CHANNELS
from dn_tb.system.env.register_state import START
from dn_tb.system.env.seq_lib import programs
from dn_tb.system.env.seq_lib.base_sequence import PATIENCE, HostSequence
from dn_tb.system.env.seq_lib.register_sequences import random_access
from dn_tb.system.env.seq_lib.workloads import Workload, random_workload, relocated, workload

FAULTS = 2
"""In each run of a test."""
_VICTIM_CLOCKS = 150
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
            await self.send(Accesses.of(Access(Register.ID), Access(Register.ID, True), wait=False))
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
        if self.rng.random() < 0.75:
            endings = (ErrorCode.NONE, ErrorCode.ABORTED, ErrorCode.TIMEOUT)
            await restart(self, pick(self.rng, endings))
        return True


async def restart(host: HostSequence, ending: ErrorCode) -> None:
    """After a time-out a start waits for the open bursts, and can be aborted or time out too."""
    await host.launch()
    if ending == ErrorCode.ABORTED:
        await host.abort()
    await host.interrupted(PATIENCE if ending == ErrorCode.TIMEOUT else 10)
    host.steady_timing()
    await host.finish(ending)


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
        # With no strobes a write changes nothing, and is still accepted or refused.
        accesses += [Access(register, True, 0, 0) for register in Register]
        accesses.insert(int(self.rng.integers(10)), Access(Register.CONTROL, True, START))
        await self.send(Accesses.of(*accesses))
        self.memory.stalls.release("b")
        await self.finish(ErrorCode.NONE)
        return True


class BadPrograms(FaultSequence):
    async def inject(self) -> bool:
        program = self.victim.program
        sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
        await self._try(programs.damaged(self.rng, program.image), *sizes)
        size = pick(self.rng, (2**10, 2**20, 2**30 - 2**16))
        await self._try(programs.noisy_program(self.rng, self.hardware, size), size, size, size)
        await self.write({Register.TIMEOUT: _NEVER})
        await self.load(self.victim)
        return True

    async def _try(self, image: bytes, *sizes: int) -> None:
        """A program may be legal and yet take hours. Then the watchdog or the host ends it."""
        await self.load_image(image, *sizes)
        await self.write({Register.TIMEOUT: pick(self.rng, (120, _NEVER))})
        await self.launch()
        if not await self.interrupted(3 * _VICTIM_CLOCKS):
            self.steady_timing()
            await self.abort()
        await self.finish()


class EveryState(HostSequence):
    """The bus is held at a chosen point, so that no fault has to find its moment by luck."""

    async def body(self) -> None:
        net = Builder(self.rng, self.context.weight_bits, (2, 2, 4))
        net.conv(0, 8, Window())
        await self.load(workload(net.network(), self.hardware))
        await self.infer()
        faults = (self._reset, self._abort, self._error, self._silence)
        for fault, channel, cold in itertools.product(faults, "rb", (False, True)):
            if cold:
                await self.write(self.placement.registers)
            await fault(channel)
            await self.infer()
        for place, response in itertools.product((("r", 3), ("r", 20), ("b", 0)), (SLVERR, DECERR)):
            await self.write(self.placement.registers)
            self.memory.fail(*place, response)
            await self.launch()
            await self.finish(ErrorCode.READ_ERROR, ErrorCode.WRITE_ERROR)
        for ending in (ErrorCode.NONE, ErrorCode.ABORTED, ErrorCode.TIMEOUT):
            await self._time_out("b")
            await restart(self, ending)
            await self.write({Register.TIMEOUT: _NEVER})
            await self.infer()

    async def _stopped_at(self, channel: str) -> None:
        self.memory.stalls.hold(channel)
        await self.launch()
        await self.interrupted(10 if channel == "r" else _VICTIM_CLOCKS)

    async def _reset(self, channel: str) -> None:
        await self._stopped_at(channel)
        await self.reset()
        self.steady_timing()
        await self.write(self.placement.registers)

    async def _abort(self, channel: str) -> None:
        await self._stopped_at(channel)
        await self.abort()
        await self.interrupted(20)
        self.steady_timing()
        await self.finish(ErrorCode.ABORTED)

    async def _error(self, channel: str) -> None:
        self.memory.fail(channel, 0)
        await self.launch()
        await self.finish(ErrorCode.READ_ERROR if channel == "r" else ErrorCode.WRITE_ERROR)

    async def _silence(self, channel: str) -> None:
        await self._time_out(channel)
        self.steady_timing()

    async def _time_out(self, channel: str) -> None:
        await self.write({Register.TIMEOUT: 60})
        await self._stopped_at(channel)
        await self.finish(ErrorCode.TIMEOUT)


class BrokenRules(HostSequence):
    """The scoreboard requires PROTOCOL_ERROR of every run during which a rule was broken."""

    async def body(self) -> None:
        self.env.bus.memory_port.tolerant = True
        net = Builder(self.rng, self.context.weight_bits, (2, 2, 4))
        net.conv(0, 8, Window())
        victim = workload(net.network(), self.hardware)
        await self.load(victim)
        reads = (await self.infer()).reads
        for last in (False, True):
            await self.write(self.placement.registers)
            self.shuffle_timing()
            index = pick(self.rng, [at for at, beat in enumerate(reads) if beat.last == last])
            self.memory.misplace_last(index)
            await self.launch()
            await self._see_through()
        for channel, held in (("r", "ar"), ("b", "aw"), ("b", "w")):
            self.memory.stalls.hold(held)
            await self.launch()
            await self.interrupted(_VICTIM_CLOCKS)
            self.memory.answer_unasked(channel)
            await self.interrupted(5)
            await self._see_through()
        await self._at_every_clock()

    async def _see_through(self) -> None:
        self.steady_timing()
        await self.finish(ErrorCode.PROTOCOL_ERROR)
        self.context.tally["faults"] += 1
        await self.infer()

    async def _at_every_clock(self) -> None:
        """Of a run that uses no bus, and just after it, when a stray does no harm."""
        await self.load_program(Job(ys=2))
        await self.infer()
        clocks = (await self.infer()).readings[Register.CLOCKS]
        for delay in range(clocks + 2):
            await self.launch()
            await self.interrupted(delay)
            self.memory.answer_unasked(pick(self.rng, "rb"))
            await self.finish()
            await self.infer()
