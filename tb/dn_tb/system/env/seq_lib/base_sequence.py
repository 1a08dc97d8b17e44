"""What a driver does, as the base of every system sequence: load, start, wait, acknowledge."""

from collections.abc import Iterator

import numpy as np
from cocotb.triggers import RisingEdge, SimTimeoutError, with_timeout

from digital_neuron.sim.run import each_input
from dn_models.isa import End, Instruction, Job, Region
from dn_models.network import DTYPES, Network
from dn_models.registers import COUNTERS, ErrorCode, Register
from dn_tb.base import corners, pins
from dn_tb.base.components import Sequence
from dn_tb.base.failure import BenchError, require
from dn_tb.programs.generator import RandomProgram
from dn_tb.system.env import run_checks, signals
from dn_tb.system.env.bus_timing import BusTiming
from dn_tb.system.env.host_agent import Access, Accesses
from dn_tb.system.env.memory_agent import MemoryAgent
from dn_tb.system.env.register_state import ABORT, DONE, RESET_STATE, SIGNED_INPUT, START
from dn_tb.system.env.run_monitor import Run
from dn_tb.system.env.run_scoreboard import Launch
from dn_tb.system.env.seq_lib.placement import Placement, place
from dn_tb.system.env.seq_lib.programs import assemble, quietened
from dn_tb.system.env.seq_lib.workloads import Workload
from dn_tb.system.env.system_env import SystemEnv

Sample = corners.Lanes | list[corners.Lanes]
"""(height, width, channels) of a network's one input, or of each."""

PATIENCE = 4_000
"""Clocks after which a run has hung, unless its program gives reason to wait for longer."""
_WORST_SLOWDOWN = 8
_RANDOM_PATIENCE = 100_000
_CLOCKS_PER_ACCESS = 100


class HostSequence(Sequence):
    """A virtual sequence: it drives the host agent, and sets up the memory agent.

    The scoreboards check all that it does. A test adds only what it meant to provoke.
    """

    placement: Placement

    def __init__(self, env: SystemEnv) -> None:
        super().__init__(env.context)
        env.host.require_active()
        self.env, self.sequencer, self.hardware = env, env.host.sequencer, env.config.hardware
        self._irq = signals.find(self.context.dut, env.config.interrupt)
        self.workload: Workload | None = None
        self._patience = PATIENCE
        self._state_is_unset = False
        self._guarded: dict[int, bytes] = {}

    @property
    def memory(self) -> MemoryAgent:
        self.env.memory.require_active()
        return self.env.memory

    async def send(self, item: Accesses) -> None:
        """The register port must answer promptly, whatever the rest of the design is doing."""
        try:
            limit = _CLOCKS_PER_ACCESS * (len(item.accesses) + 3) * pins.PERIOD_NS
            await with_timeout(super().send(item), limit, "ns")
        except SimTimeoutError:
            raise BenchError("hang", f"no response to {item.accesses[0]} and the rest") from None

    async def read(self, *registers: Register) -> list[int]:
        accesses = [Access(register) for register in registers]
        await self.send(Accesses.of(*accesses))
        return [access.data for access in accesses]

    async def write(self, values: dict[Register, int]) -> None:
        await self.send(Accesses.of(*(Access(at, True, value) for at, value in values.items())))

    def shuffle_timing(self, timing: BusTiming | None = None) -> None:
        """Pace all ten channels by `timing`, or by a new one. Icarus has time for no stalls."""
        if timing is None:
            state = {"calm_odds": 1} if self.context.shortened else {}
            timing = BusTiming.create("bus_timing", **state).randomize(self.rng)
        self.memory.follow(timing)
        self.env.host.driver.stalls.follow(timing, "s_axil")

    def steady_timing(self) -> None:
        self.memory.steady()
        self.env.host.driver.stalls.none()

    async def load(self, workload: Workload, state: bytes = b"") -> None:
        """Put a program and its buffers somewhere in memory, and tell the design where.

        If it keeps its state in memory, it goes on from `state`, or else its first run resets it.
        """
        program = workload.program
        sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
        await self.load_image(program.image, *sizes)
        self.memory.storage.store(self.placement.scratch.start, state)
        self.workload, self._state_is_unset = workload, len(state) < program.state_bytes
        self._patience += _WORST_SLOWDOWN * workload.clocks(warm=False)

    async def load_image(self, image: bytes, *sizes: int) -> None:
        """The same for bytes whose result no model predicts. `sizes`: input, output, scratch."""
        await self.load_at(place(self.rng, len(image), *sizes), image)

    async def load_at(self, placement: Placement, image: bytes) -> None:
        """The same with buffers of the test's own choosing."""
        self.workload, self.placement, self._patience = None, placement, PATIENCE
        await self._install(image)

    async def load_random(self, program: RandomProgram) -> None:
        """The same for a program that brings its own addresses and data."""
        lengths = {Region.IMAGE: len(program.image), Region.INPUT: 0, **program.sizes}
        spans = (range(program.bases[at], program.bases[at] + lengths[at]) for at in Region)
        self.workload, self.placement = None, Placement(*spans)
        self._patience = _RANDOM_PATIENCE
        for region, offset, data in program.contents:
            self.memory.storage.store(program.address(region, offset), data)
        await self._install(program.image)

    async def _install(self, image: bytes) -> None:
        # A bit that toggles in a field that means nothing has not been tested.
        image = quietened(image, self.hardware) if self.context.instrumented else image
        self.memory.storage.store(self.placement.image.start, image)
        await self.write(self.placement.registers)

    async def load_program(self, *instructions: Instruction, size: int = 4096) -> None:
        """The same for these instructions and an END, with buffers of `size` bytes."""
        await self.load_image(assemble(self.hardware, *instructions, End()), size, size, size)
        self._patience += sum(each.clocks for each in instructions if isinstance(each, Job))

    async def launch(
        self, x: Sample | None = None, reset_state: bool = False, signed_input: bool = False
    ) -> None:
        """Start a run, on random inputs unless given some."""
        self.expect_launch(x, signed_input)
        reset_state, self._state_is_unset = reset_state or self._state_is_unset, False
        options = reset_state * RESET_STATE | signed_input * SIGNED_INPUT
        await self.write({Register.CONTROL: START | options})

    def expect_launch(self, x: Sample | None = None, signed_input: bool = False) -> None:
        """All of `launch` but the write of START, which the test then makes in its own way."""
        storage, inputs = self.memory.storage, []
        if self.workload:
            network = self.workload.network
            types = [DTYPES[network.bits[tensor]] for tensor in network.inputs]
            given = self._random_inputs(network) if x is None else each_input(x)
            inputs = [each.astype(type_) for each, type_ in zip(given, types, strict=True)]
            packed = self.workload.program.pack_input(*(each[None] for each in inputs))
            storage.store(self.placement.input.start, (packed ^ 128 * signed_input).tobytes())
        self._guarded = self.placement.guarded(storage)
        self.env.launches.write(Launch(self.workload, inputs))

    def _random_inputs(self, network: Network) -> Iterator[corners.Lanes]:
        for tensor in network.inputs:
            shape, halves = network.shapes[tensor], network.bits[tensor] // 8
            yield np.sum([corners.image(self.rng, shape) << 8 * n for n in range(halves)], axis=0)

    async def abort(self) -> None:
        await self.write({Register.CONTROL: ABORT})

    async def interrupted(self, within: int) -> bool:
        """Wait for the interrupt, for at most so many clocks."""
        if within and not pins.read(self._irq):
            await pins.clocks(within, unless=RisingEdge(self._irq))
        return bool(pins.read(self._irq))

    async def finish(self, *expected: ErrorCode) -> Run:
        """Wait for the end and acknowledge it. It must be one of `expected`, if any is given."""
        if not await self.interrupted(self._patience):
            raise BenchError("hang", f"no interrupt in {self._patience} clocks")
        await self.collect()
        await self.write({Register.STATUS: DONE})
        run = self.last_run()
        intended = not expected or run.error in expected
        require(intended, "unexpected end", f"{run.error.name}, not {expected}; {run}")
        return run

    async def collect(self) -> None:
        """Read what the scoreboard needs to judge a run that has ended."""
        registers = (Register.STATUS, Register.PC, *COUNTERS)
        heard = dict(zip(registers, await self.read(*registers), strict=True))
        if run := self.env.runs.current:
            load = self.memory.storage.load if self.env.memory.is_active else None
            run_checks.check_wiring(run, load, heard)
        self._check_guards()

    async def infer(
        self, x: Sample | None = None, reset_state: bool = False, signed_input: bool = False
    ) -> Run:
        """A whole run that must end well."""
        await self.launch(x, reset_state, signed_input)
        return await self.finish(ErrorCode.NONE)

    async def reset(self, length: int | None = None) -> None:
        config = self.env.config
        domain = signals.clock_domain(self.context.dut, config)
        await domain.hold_reset(length or config.reset_clocks)
        self.env.host.driver.forget()
        await self.env.wait_for_release()
        self._check_guards()

    def last_run(self) -> Run:
        if self.env.runs.last is None:
            raise BenchError("no run seen", "the monitor has published none")
        return self.env.runs.last

    def _check_guards(self) -> None:
        for address, before in self._guarded.items():
            intact = self.memory.storage.load(address, len(before)) == before
            require(intact, "guard bytes changed", f"in the {len(before)} from {address:#x}")
        self._guarded = {}
