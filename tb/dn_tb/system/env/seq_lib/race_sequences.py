"""Sequences that slide one event past another a clock at a time, so that the two surely meet.

The scoreboards and the contracts judge each run. A sweep itself only requires that it has seen both
sides of the meeting.
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace

import cocotb
from cocotb.triggers import RisingEdge

from dn_models.isa import Instruction, Job, Load, Region, Store
from dn_models.registers import ErrorCode, Register
from dn_tb.base import pins
from dn_tb.base.failure import require
from dn_tb.system.env.host_agent import Access, Accesses
from dn_tb.system.env.register_state import ABORT, START
from dn_tb.system.env.seq_lib.base_sequence import PATIENCE, HostSequence

_LOAD, _STORE = Load(region=Region.INPUT), Store(region=Region.OUTPUT)
_LIMIT = 12
"""A time-out that a steady memory never reaches."""
_ACCESS_CLOCKS = 8
"""More than one write to a register takes."""


class BusRaces(HostSequence):
    async def body(self) -> None:
        self.steady_timing()
        for channel, transfer in (("r", _LOAD), ("b", _STORE)):
            await self.load_program(transfer)
            await self._sweep(self._answer_against_time_out, channel, range(_LIMIT, 2 * _LIMIT))
        await self._sweep(self._drain_against_abort, "b", range(2 * _ACCESS_CLOCKS), sides=3)
        await self._sweep(self._drain_against_time_out, "b", range(_ACCESS_CLOCKS))
        await self._breaches_after_errors()

    async def _sweep(
        self,
        race: Callable[[str, int], Awaitable[object]],
        channel: str,
        delays: range,
        sides: int = 2,
    ) -> None:
        outcomes = set()
        for delay in delays:
            await self._settle()
            await self.infer()
            outcomes.add(await race(channel, delay))
        require(len(outcomes) >= sides, "the events never met", f"{race.__name__}: only {outcomes}")

    async def _answer_against_time_out(self, channel: str, delay: int) -> ErrorCode:
        await self._launch_held(channel)
        await self._release(channel, delay)
        return (await self.finish(ErrorCode.NONE, ErrorCode.TIMEOUT)).error

    async def _drain_against_abort(self, channel: str, delay: int) -> tuple[bool, bool]:
        """Gives whether the old burst was let go before the abort, and whether the run began."""
        await self._launch_held(channel)
        await self.finish(ErrorCode.TIMEOUT)
        await self.write({Register.TIMEOUT: PATIENCE})
        await self.launch()
        releasing = cocotb.start_soon(self._release(channel, _ACCESS_CLOCKS))
        await _pause(delay)
        await self.abort()
        released = releasing.done()
        await releasing
        run = await self.finish(ErrorCode.ABORTED)
        return released, bool(run.bursts)

    async def _drain_against_time_out(self, channel: str, delay: int) -> bool:
        await self._launch_held(channel)
        await self.finish(ErrorCode.TIMEOUT)
        await self.write({Register.TIMEOUT: 0})
        releasing = cocotb.start_soon(self._release(channel, delay))
        await self.launch()
        await releasing
        return (await self.finish(ErrorCode.TIMEOUT)).delayed

    async def _breaches_after_errors(self) -> None:
        """While a run drains after its first error, a broken rule does not replace that."""
        self.env.bus.memory_port.tolerant = True
        for error, last in (
            (ErrorCode.ILLEGAL_INSTRUCTION, Instruction(opcode=0)),
            (ErrorCode.OUT_OF_BOUNDS, Store(region=Region.OUTPUT, offset=2**20)),
            (ErrorCode.READ_ERROR, Load(region=Region.INPUT, offset=2**28 - 1, beats=2)),
            (ErrorCode.ABORTED, _STORE),
        ):
            await self._settle()
            await self.load_program(_STORE, _LOAD, _LOAD, last)
            self.memory.stalls.hold("b")
            await self.launch()
            await self.interrupted(4 * _LIMIT)
            await self.abort()
            self.memory.answer_unasked("r")
            await self._release("b", _ACCESS_CLOCKS)
            await self.finish(error)

    async def _launch_held(self, channel: str) -> None:
        await self.write({Register.TIMEOUT: _LIMIT})
        self.memory.stalls.hold(channel)
        await self.launch()

    async def _release(self, channel: str, delay: int) -> None:
        await _pause(delay)
        self.memory.stalls.release(channel)

    async def _settle(self) -> None:
        await self.write({Register.TIMEOUT: PATIENCE})
        await pins.clocks(_LIMIT)


class HostRaces(HostSequence):
    async def body(self) -> None:
        self.steady_timing()
        await self.load_program(_LOAD)
        await self._status_against_start()
        await self._start_against_done()
        for delay in range(1, 5):
            self.expect_launch()
            await self._reset_after(Access(Register.CONTROL, True, START), delay)
            self.memory.stalls.hold("ar")
            await self.launch()
            await self._reset_after(Access(Register.CONTROL, True, ABORT), delay)
        await self._reset_against_header()
        await self._abort_against_job()
        await self._reset_against_job()

    async def _reset_against_header(self) -> None:
        """A reset of one clock finds a cold run's header at each stage of its fetch."""
        for delay in range(5, 14):
            await self.write(self.placement.registers)
            self.expect_launch()
            await self._reset_after(Access(Register.CONTROL, True, START), delay)

    async def _status_against_start(self) -> None:
        """A read takes two clocks and a write three, so one more write moves the reads by one."""
        for writes_before in (0, 1):
            self.expect_launch()
            idle = [Access(Register.CONTROL, True, 0) for _ in range(writes_before)]
            polls = [Access(Register.STATUS) for _ in range(4)]
            await self.send(Accesses.of(*idle, Access(Register.CONTROL, True, START), *polls))
            await self.finish(ErrorCode.NONE)

    async def _start_against_done(self) -> None:
        """A start acknowledges the last run by itself."""
        await self.launch()
        require(await self.interrupted(PATIENCE), "hang", "before a start with DONE set")
        await self.collect()
        await self.infer()

    async def _abort_against_job(self) -> None:
        """Wherever it finds the job's loops, the run ends once the pipeline has run dry."""
        job = Job(groups=100, depths=2, xs=2, ys=2, finish=1, wide=1, parts=2, outbound=1, mask=1)
        job = replace(job, out_group_step=64, out_x_step=32, out_y_step=16)
        for delay in range(job.clocks // job.groups):
            await self.load_program(job)
            await self.launch()
            await self.interrupted(3 * _LIMIT + delay)
            await self.abort()
            ended = await self.interrupted(self.hardware.pipeline.write + 3)
            require(ended, "slow abort", f"{delay} clocks later")
            await self.finish(ErrorCode.ABORTED)
            await self.load_program(replace(job, groups=2))
            await self.infer()

    async def _reset_against_job(self) -> None:
        """Every step gives a result, so the reset finds one in each stage of the pipeline."""
        await self.load_program(Job(ys=20 * _LIMIT, finish=1, outbound=1, mask=1))
        await self.launch()
        await self.interrupted(10 * _LIMIT)
        await self._reset_after(Access(Register.CONTROL, True, 0), 1)

    async def _reset_after(self, access: Access, delay: int) -> None:
        """So many clocks after the one in which the write is accepted."""
        await self.send(Accesses.of(access, wait=False))
        await RisingEdge(self.context.dut.s_axil_awready)
        await pins.clocks(delay)
        await self.reset()
        self.steady_timing()
        await self.read(Register.STATUS, Register.PC, Register.CLOCKS)
        await self.write(self.placement.registers)
        await self.infer()


async def _pause(clocks: int) -> None:
    if clocks:
        await pins.clocks(clocks)
