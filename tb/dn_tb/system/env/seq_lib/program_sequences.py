"""Sequences for the sequencer and the AXI master, with programs written for the purpose."""

from dataclasses import replace

from dn_models import isa
from dn_models.geometry import BEAT
from dn_models.isa import End, Instruction, Job, Load, Region, Store
from dn_models.registers import ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.programs.fields import bits
from dn_tb.programs.generator import random_program
from dn_tb.system.env.memory_agent import CHANNELS
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.seq_lib import programs
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.programs import assemble

_LOAD, _STORE = Load(region=Region.INPUT), Store(region=Region.OUTPUT)
_HOLD_CLOCKS = 100


class LongLoops(HostSequence):
    async def body(self) -> None:
        steps = {field.name: -1 for field in isa.bit_fields(Job) if field.name.endswith("_step")}
        for loop in programs.LOOPS:
            count = isa.max_count(Job, loop)
            job = Job(resume=1, finish=1, keep=1, fill=1)  # It reads and writes every slot.
            await self.load_program(replace(job, **steps, **{loop: count}))
            await self.infer()
        transfers = [replace(each, beats=530) for each in (_LOAD, _STORE)]
        transfers += [replace(each, rows=70, stride=5) for each in (_LOAD, _STORE)]
        await self.load_program(*transfers, size=530 * BEAT)
        await self.infer()


class LongPrograms(HostSequence):
    async def body(self) -> None:
        room = self.hardware.program_beats
        for length in (room, room + 1):
            jobs, loads = divmod(length - 2, Job.BEATS)
            # Each job has a length of its own, so STEPS shows one that is missed or run twice.
            stream = [Job(ys=int(ys)) for ys in self.rng.integers(1, 5, jobs)]
            body = 1 + Job.BEATS * (jobs * 2 // 3)
            image = assemble(self.hardware, *stream, *[_LOAD] * loads, End(), body=body)
            await self.load_image(image, BEAT, BEAT, BEAT)
            for _ in range(3):
                await self.infer()
        for body in (2**24 - 12, 2**23 - 3):
            await run_distant(self, body)


class DistantBodies(HostSequence):
    async def body(self) -> None:
        for bit in bits(isa.Header, "body")[1:]:
            await run_distant(self, bit)


async def run_distant(host: HostSequence, body: int) -> None:
    """A set-up that ends at once lets a warm run begin at any position."""
    code = b"".join(each.encode() for each in (Job(ys=3), _LOAD, Job(ys=5), End()))
    length = body + len(code) // BEAT
    await host.load_image(assemble(host.hardware, End(), body=body, length=length), *[BEAT] * 3)
    host.memory.storage.store(host.placement.image.start + body * BEAT, code)
    for _ in range(3):
        await host.infer()


class RandomPrograms(HostSequence):
    async def body(self) -> None:
        for _ in range(self.context.length(3, 1)):
            chip = self.env.run_scoreboard.chip
            await self.load_random(random_program(self.rng, chip, 60))
            self.shuffle_timing()
            await self.infer()


class Stutters(HostSequence):
    async def body(self) -> None:
        await self.load_program(*[replace(each, rows=3, stride=2) for each in (_LOAD, _STORE)] * 4)
        for stopped in (1, 4, 20):
            for stalls in (self.memory.stalls, self.env.host.driver.stalls):
                for channel in CHANNELS:
                    stalls.stutter(channel, 2, stopped)
            await self.write(self.placement.registers)
            await self.write(self.placement.registers)
            await self.infer()


class Queues(HostSequence):
    """Each program runs once to become resident, and then against a channel that is held."""

    async def body(self) -> None:
        port = self.env.bus.memory_port
        self.steady_timing()
        await self._hold("r", *[_LOAD] * 12)
        require(len(port.reads) >= 8, "too few bursts in flight", f"{len(port.reads)} reads")
        await self._release(Register.IDLE_LOAD)
        await self._hold("b", *[_STORE] * 20)
        require(len(port.writes) >= 16, "too few bursts in flight", f"{len(port.writes)} writes")
        await self._release(Register.IDLE_STORE)
        for channel, transfer, counter in (
            ("ar", _LOAD, Register.IDLE_LOAD),
            ("aw", _STORE, Register.IDLE_STORE),
            ("w", replace(_STORE, beats=2), Register.IDLE_STORE),
        ):
            await self._hold(channel, *[transfer] * 8)
            await self._release(counter)
        await self._overlap()

    async def _hold(self, channel: str, *instructions: Instruction) -> None:
        await self.load_program(*instructions)
        await self.infer()
        self.memory.stalls.hold(channel)
        await self.launch()
        await self.interrupted(_HOLD_CLOCKS)

    async def _release(self, counter: Register) -> None:
        self.steady_timing()
        run = await self.finish(ErrorCode.NONE)
        require(run.readings[counter] > _HOLD_CLOCKS - 30, f"wrong {counter.name}", str(run))

    async def _overlap(self) -> None:
        """A wait allows exactly so much unfinished work, and a gap is exactly so many clocks."""
        for allowed in (0, 1, 2, 4, 7, 8):
            store = replace(_STORE, wait_loads=allowed)
            await self._hold("r", *[_LOAD] * allowed, store, _LOAD, store)
            self._require_bursts(write=True, allowed=allowed)
            await self._release(Register.IDLE_LOAD)
        for allowed in (0, 1, 2, 4, 7, 8, isa.MAX_WAIT):
            load = replace(_LOAD, wait_stores=allowed)
            await self._hold("b", *[_STORE] * allowed, load, _STORE, load)
            self._require_bursts(write=False, allowed=allowed)
            await self._release(Register.IDLE_STORE)
        clocks = []
        for gap in (0, 1, 9, 15):
            await self.load_program(Job(ys=8), Job(gap=gap))
            await self.infer()
            clocks.append((await self.infer()).readings[Register.CLOCKS] - gap)
        require(len(set(clocks)) == 1, "wrong gap between jobs", f"clocks less gaps: {clocks}")

    def _require_bursts(self, write: bool, allowed: int) -> None:
        """Of two instructions with the same wait, the first has started and the second has not."""
        run = self.env.runs.current
        started = sum(burst.write == write for burst in run.bursts) if run else 0
        require(started == 1, "wrong wait", f"{started} started when {allowed} may be unfinished")


class Watchdog(HostSequence):
    async def body(self) -> None:
        limit = 40
        # Each kind of progress must hold the watchdog off by itself.
        for program in (
            [Job(ys=limit - 6 - self.hardware.pipeline.write, wait_jobs=0)] * 3,
            [Job(ys=limit - 5)] * 2,
            [replace(_LOAD, beats=2 * limit)],
            [replace(_STORE, beats=2 * limit)],
        ):
            await self.load_program(*program)
            await self.write({Register.TIMEOUT: limit})
            await self.infer()
        await self.load_program(Job(ys=3 * limit))
        await self.launch()
        await self.finish(ErrorCode.TIMEOUT)
        await self.interrupted(limit)
        for limit in (0, 1, 50, 77):
            run = await self._unanswered(limit)
            clocks = run.readings[Register.CLOCKS]
            require(clocks == limit + 1, "wrong time-out", f"{clocks} clocks for {limit}")

    async def _unanswered(self, limit: int) -> Run:
        await self.write({Register.TIMEOUT: limit})
        self.memory.stalls.hold("ar")
        await self.launch()
        run = await self.finish(ErrorCode.TIMEOUT)
        self.steady_timing()
        await self.interrupted(10)
        return run
