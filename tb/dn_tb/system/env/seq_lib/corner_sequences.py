"""Sequences for corners that planted faults showed the others to miss."""

from dataclasses import replace

import cocotb
from cocotb.triggers import FallingEdge

from dn_models import isa
from dn_models.geometry import BEAT
from dn_models.isa import End, Feed, Instruction, Job, Load, Reduce, Region, Store, Target
from dn_models.registers import FIELDS, ErrorCode, Register
from dn_models.window import Window
from dn_tb.base import pins
from dn_tb.base.failure import require
from dn_tb.programs.operands import random_weights
from dn_tb.random_networks import Builder
from dn_tb.system.env.host_agent import Access, Accesses
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.seq_lib import directed_networks, programs
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.workloads import relocated, workload

_LOAD, _STORE = Load(region=Region.INPUT), Store(region=Region.OUTPUT)
_EVERY_LANE = 2**32 - 1
_UNMAPPED = 0xFC
_READS_IN_FLIGHT = 8
_PAYLOADS = {
    "m_axi_rvalid": ("m_axi_rdata", "m_axi_rresp", "m_axi_rlast"),
    "m_axi_bvalid": ("m_axi_bresp",),
    "s_axil_awvalid": ("s_axil_awaddr",),
    "s_axil_wvalid": ("s_axil_wdata", "s_axil_wstrb"),
    "s_axil_arvalid": ("s_axil_araddr",),
}
_OUTPUTS = (
    *(f"s_axil_{name}" for name in ("bresp", "rdata", "rresp")),
    *(f"m_axi_{name}" for name in ("awaddr", "awlen", "wdata", "wlast", "araddr", "arlen")),
)


def _stored(run: Run) -> bytes:
    return b"".join(beat.data for beat in run.writes)


class Smoke(HostSequence):
    async def body(self) -> None:
        net = Builder(self.rng, self.context.weight_bits, (6, 6, 3))
        net.conv(0, 32, Window((3, 3), pads=(1, 1, 1, 1)))
        await self.load(relocated(self.rng, workload(net.network(), self.hardware)))
        self.steady_timing()
        await self.infer()
        await self.infer()


class IdleNoise(HostSequence):
    async def body(self) -> None:
        tasks = [cocotb.start_soon(each) for each in (self._scramble(), self._stutter())]
        network = directed_networks.every_entry(self.rng, self.context.weight_bits)
        await self.load(workload(network, self.hardware))
        # By then the reader's queue has gone round, and shown each old tag while it was empty.
        for _ in range(_READS_IN_FLIGHT + 1):
            await self.infer()
        for task in tasks:
            task.cancel()

    async def _scramble(self) -> None:
        dut = self.context.dut
        while True:
            await FallingEdge(dut.clk_i)
            for valid, payload in _PAYLOADS.items():
                for name in () if pins.read(getattr(dut, valid)) else payload:
                    signal = getattr(dut, name)
                    signal.value = int.from_bytes(self.rng.bytes(BEAT)) % 2 ** len(signal)

    async def _stutter(self) -> None:
        while True:
            self.memory.stalls.hold("r")
            await pins.clocks(1)
            self.memory.stalls.release("r")
            await pins.clocks(int(self.rng.integers(1, 8)))


class OutboundBuffer(HostSequence):
    async def body(self) -> None:
        size, line = self.hardware.out_bytes, self.hardware.line
        fill = Job(finish=1, outbound=1, mask=_EVERY_LANE, low=255, ys=size // line)
        await self._require(b"\xff" * size, replace(fill, out_y_step=line))
        await self.reset()
        await self._require(bytes(size), replace(fill, out_y_step=line, outbound=0))
        model, jobs = bytearray(size), []
        for value in range(1, line + 1):
            address = value * (line + 1)
            mask = _EVERY_LANE ^ 1 << int(self.rng.integers(line))
            jobs.append(replace(fill, ys=1, out_base=address, mask=mask, low=value, high=value))
            for lane in (lane for lane in range(line) if mask >> lane & 1):
                model[(address + lane) % size] = value
        await self._require(bytes(model), *jobs)

    async def _require(self, expected: bytes, *jobs: Job) -> None:
        await self.load_program(*jobs, replace(_STORE, beats=len(expected) // BEAT, wait_jobs=0))
        seen = _stored(await self.infer())
        wrong = [at for at, (a, b) in enumerate(zip(expected, seen, strict=True)) if a != b]
        require(not wrong, "wrong outbound buffer", f"{len(wrong)} bytes, from {wrong[:4]}")


class Gaps(HostSequence):
    async def body(self) -> None:
        hardware, results = self.hardware, 2
        feeds = [Feed.RUN, *(Feed(feed) for feed in self.rng.permutation(len(Feed)))]
        job = Job(reduce=Reduce.NT, finish=1, outbound=1, wide=1, parts=4, mask=0x01010101, fill=8)
        job = replace(
            job, ys=job.fill + results, y_step=hardware.line, out_y_step=4 * hardware.line
        )
        job = replace(job, row_limit=2**10, column_limit=2**10, wait_loads=0)
        size = results * job.out_y_step
        stream = [replace(job, feed=f, out_base=n * size) for n, f in enumerate(feeds)]
        loads = (
            replace(_LOAD, target=Target.WEIGHTS, beats=hardware.weight_beats),
            replace(_LOAD, target=Target.PARAMS, offset=64, beats=hardware.param_beats),
            replace(_LOAD, offset=128, beats=32),
        )
        store = replace(_STORE, beats=len(stream) * size // BEAT, wait_jobs=0)
        weights = random_weights(self.rng, hardware, 1, Job(feed=Feed.RING7))
        for gap in (0, 1, 5):
            await self.load_program(*loads, *(replace(each, gap=gap) for each in stream), store)
            self.memory.storage.store(self.placement.input.start, weights)
            await self.infer()
            checked = self.env.run_scoreboard.last
            stored = checked.writes[-1] if checked else None
            require(stored and not stored.doubts.any(), "too little was compared", f"gap {gap}")


class FullLoops(HostSequence):
    async def body(self) -> None:
        for loop in programs.LOOPS:
            await self.load_program(replace(Job(fill=1), **{loop: isa.max_count(Job, loop)}))
            await self.infer()


class HeldChannels(HostSequence):
    async def body(self) -> None:
        self.steady_timing()
        # Clearing the outbound buffer after a reset could outlast the time-outs below.
        await self.load_program(Job())
        await self.infer()
        for channel, transfer in (("r", _LOAD), ("w", _STORE), ("b", _STORE)):
            unlike = (replace(transfer, beats=1 + n % 3, rows=1 + n % 2) for n in range(14))
            await self._start_held([channel], *unlike)
            await self.interrupted(60)
            (status,) = await self.read(Register.STATUS)
            require(FIELDS["STATUS.BUSY"].of(status), "not busy", f"with {channel} held")
            self.steady_timing()
            await self.finish(ErrorCode.NONE)
        # The scoreboard requires the time-out to count from the first channel's late handshake.
        for held in (["ar", "r"], ["r"], ["aw", "b"], ["w", "b"], ["b"]):
            transfer = _LOAD if "r" in held else _STORE
            await self._start_held(held, transfer, Job(ys=90), timeout=40)
            await self.interrupted(25)
            self.memory.stalls.release(held[0])
            await self.finish(ErrorCode.TIMEOUT)
            self.steady_timing()
            await self.write({Register.TIMEOUT: 1000})

    async def _start_held(self, held: list[str], *body: Instruction, timeout: int = 1000) -> None:
        """A first run makes the program resident, so that fetching it needs no channel."""
        await self.load_program(*body)
        await self.infer()
        await self.write({Register.TIMEOUT: timeout})
        for channel in held:
            self.memory.stalls.hold(channel)
        await self.launch()


class CleanSlate(HostSequence):
    async def body(self) -> None:
        self.steady_timing()
        self._require_zeros()
        filling = Job(finish=1, outbound=1, mask=_EVERY_LANE, low=255)
        await self.load_program(filling, replace(_STORE, beats=2, wait_jobs=0))
        await self.infer()
        for address in (_UNMAPPED, Register.TIMEOUT):
            await self.send(Accesses.of(Access(address), Access(address, True)))
            await self.reset()
            self._require_zeros()
        await self._start_at_once()

    def _require_zeros(self) -> None:
        outputs = {name: pins.read(getattr(self.context.dut, name)) for name in _OUTPUTS}
        require(not any(outputs.values()), "an output is not reset", str(outputs))

    async def _start_at_once(self) -> None:
        """A program at address 0 needs no register written, so it can start straight away."""
        self.memory.storage.store(0, programs.assemble(self.hardware, Job(ys=4), End()))
        await self.launch()
        clean = (await self.finish(ErrorCode.NONE)).readings
        for early in range(1, self.hardware.pipeline.write + 6):
            await self.reset()
            await self.launch()
            await self.interrupted(clean[Register.CLOCKS] - early)
            await self.reset()
            await self.launch()
            run = await self.finish(ErrorCode.NONE)
            require(run.readings == clean, "a job outlives a reset", f"{run}, not {clean}")
