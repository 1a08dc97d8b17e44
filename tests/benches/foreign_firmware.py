"""Firmware of many habits, under a passive host agent. It is run with `--module`."""

from cocotbext.axi import AxiLiteBus, AxiLiteMaster
from pyuvm import ConfigDB, uvm_active_passive_enum

from dn_models.execution import Place
from dn_models.isa import End, Load, Region
from dn_models.window import Window
from dn_tb import kit
from dn_tb.base import pins
from dn_tb.kit import ErrorCode, Register
from dn_tb.random_networks import Builder
from dn_tb.system.env.register_state import ABORT, BUSY, DONE, START, error_of
from dn_tb.system.env.seq_lib.programs import assemble
from dn_tb.system.env.seq_lib.workloads import workload

IMAGE, INPUT, OUTPUT, SCRATCH = 0x1_0000, 0x10_0000, 0x20_0000, 0x30_0000
LONG_ENOUGH = 1200


class Firmware(kit.SystemTest):
    """The kit's memory agent answers, so that it can be made to fail."""

    bench = "small"
    is_active = False

    def build_phase(self):
        ConfigDB().set(self, "env.memory", "is_active", uvm_active_passive_enum.UVM_ACTIVE)
        super().build_phase()

    def start_of_simulation_phase(self):
        port = AxiLiteBus.from_prefix(self.dut, "s_axil")
        bus = AxiLiteMaster(port, self.dut.clk_i, self.dut.rst_ni, reset_active_level=False)
        self.read, self.write = bus.read_dword, bus.write_dword
        self.memory, self.hardware = self.env.memory, self.env.config.hardware

    async def load(self, image=None):
        image = image or kit.random_workload(self.rng, self.hardware, 150).program.image
        self.memory.storage.store(IMAGE, image)
        for register, value in zip(
            (Register.PROGRAM, Register.INPUT, Register.OUTPUT, Register.SCRATCH),
            (IMAGE, INPUT, OUTPUT, SCRATCH),
            strict=True,
        ):
            await self.write(register, value)
        await self.write(Register.OUTPUT_SIZE, 2**16)
        await self.write(Register.SCRATCH_SIZE, 2**16)

    async def start(self, masked=False):
        self.memory.storage.store(INPUT, self.rng.bytes(4096))
        await self.write(Register.IRQ_ENABLE, int(not masked))
        await self.write(Register.CONTROL, START)

    async def interrupt(self):
        while not pins.read(self.dut.irq_o):
            await kit.clocks(1)

    async def polls(self):
        """As the C driver does, which reads the counters after it has cleared DONE."""
        while await self.read(Register.STATUS) & BUSY:
            pass
        await self.write(Register.STATUS, DONE)
        for register in (Register.STATUS, Register.PC, Register.CLOCKS):
            await self.read(register)

    async def sleeps(self):
        while await self.read(Register.STATUS) & BUSY:
            await self.write(Register.IRQ_ENABLE, 1)
            await self.interrupt()
            await self.write(Register.IRQ_ENABLE, 0)
        await self.write(Register.STATUS, DONE)

    async def unmasks_late(self):
        await kit.clocks(LONG_ENOUGH)
        await self.write(Register.IRQ_ENABLE, 1)
        await self.polls()

    async def clears_first(self):
        await kit.clocks(int(self.rng.integers(1, 300)))
        await self.write(Register.STATUS, DONE)
        await self.unmasks_late()

    async def loads_before_looking(self):
        await self.interrupt()
        await self.write(Register.STATUS, DONE)
        await self.write(Register.PROGRAM, IMAGE)
        await self.read(Register.STATUS)

    async def never_looks(self):
        await self.interrupt()
        await self.read(Register.CLOCKS)

    async def counts_clocks(self):
        await kit.clocks(LONG_ENOUGH)
        await self.write(Register.INPUT, INPUT)

    async def run(self):
        await self.start()
        await self.polls()


class Habits(Firmware):
    """Each way of learning that a run is over, after each way in which it can end."""

    name = "habits"

    async def stimulus(self):
        masked = (self.polls, self.sleeps, self.unmasks_late, self.clears_first, self.counts_clocks)
        habits = (*masked, self.polls, self.loads_before_looking, self.never_looks)
        mishaps = ("none", "none", "none", "abort", "read error", "silence", "new program")
        cases = [(number, mishap) for number in range(len(habits)) for mishap in mishaps]
        await self.load()
        await self.write(Register.TIMEOUT, 300)
        for index in self.rng.permutation(len(cases)):
            number, mishap = cases[index]
            if mishap == "new program":
                await self.load()
            elif mishap == "read error":
                self.memory.fail("r", 0)
            elif mishap == "silence":
                self.memory.stalls.hold("b")
            await self.start(number < len(masked))
            if mishap == "abort":
                await kit.clocks(int(self.rng.integers(1, 200)))
                await self.write(Register.CONTROL, ABORT)
            await habits[number]()
            self.memory.steady()
            await kit.clocks(20)
        await self.env.wait_for_runs(len(cases))


class AbortAtEveryClock(Firmware):
    """Where the abort meets the end, only the next run shows whether the weights stayed."""

    name = "abort_at_every_clock"

    async def stimulus(self):
        await self.load(assemble(self.hardware, Load(region=Region.INPUT), End()))
        for delay in range(1, 30):
            await self.start()
            await kit.clocks(delay)
            await self.write(Register.CONTROL, ABORT)
            await self.never_looks()
            await self.run()


class ImageOverwritten(Firmware):
    """A warm run takes its program from the chip, whatever memory now holds."""

    name = "image_overwritten"

    async def stimulus(self):
        await self.load(assemble(self.hardware, Load(region=Region.IMAGE, beats=3), End()))
        await self.run()
        self.memory.storage.store(IMAGE, bytes(64))
        await self.run()
        await self.run()
        kit.require(self.env.endings == [ErrorCode.NONE] * 3, "wrong ends", str(self.env.endings))


class CutShort(Firmware):
    name = "cut_short"

    async def stimulus(self):
        await self.load()
        await self.start()
        await pins.reset(self.dut, 50)
        await self.load()
        await self.run()
        kit.require(error_of(await self.read(Register.STATUS)) == ErrorCode.NONE, "wrong end", "")
        await self.start()


class WrongResidentWeights(Firmware):
    """The model is misled about weights that do not cross the bus again."""

    name = "wrong_resident_weights"

    async def stimulus(self):
        net = Builder(self.rng, self.hardware.weight_bits, (2, 2, 4))
        net.conv(0, 8, Window(), wide=True)
        await self.load(workload(net.network(), self.hardware).program.image)
        await self.run()
        weights = self.env.run_scoreboard.chip.memories[Place.WEIGHTS].values
        # A weight on an idle lane would put the results in doubt, and they would not be compared.
        weights[weights != 0] = 1
        await self.start()
        await self.never_looks()


class WrongLateCounter(Firmware):
    name = "wrong_late_counter"

    async def stimulus(self):
        await self.load()
        await self.run()
        self.env.runs.last.writes.pop()
        await self.read(Register.WRITE_BEATS)


class InputChanged(Firmware):
    name = "input_changed"

    async def stimulus(self):
        load = Load(region=Region.INPUT, beats=100, wait_loads=0)
        await self.load(assemble(self.hardware, load, load, End()))
        await self.start()
        await kit.clocks(60)
        self.memory.storage.store(INPUT, bytes(16))
        await self.polls()


class BlindStart(Firmware):
    name = "blind_start"

    async def stimulus(self):
        await self.load()
        await self.start(masked=True)
        await self.write(Register.CONTROL, START)


class NoRun(Firmware):
    name = "no_run"

    async def stimulus(self):
        await self.load()
