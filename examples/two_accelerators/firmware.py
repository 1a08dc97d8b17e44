"""Stands in for a processor and its memory. It tells the kit nothing of what it does."""

from cocotb.triggers import RisingEdge
from cocotbext.axi import AxiBus, AxiLiteBus, AxiLiteMaster, AxiRam

from dn_tb.kit import Register

IMAGE, INPUT, OUTPUT, SCRATCH = 0x1_0000, 0x10_0000, 0x20_0000, 0x30_0000
START, ABORT = 1, 2
DONE = 2


class Firmware:
    def __init__(self, dut, rng):
        self.irq, self.rng = dut.dsp_irq, rng
        timing = (dut.sys_clk, dut.sys_rst)
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "dsp_ctrl"), *timing)
        self.ram = AxiRam(AxiBus.from_prefix(dut, "dsp_ddr"), *timing, size=2**32)

    async def main(self, first, second):
        await self.load(first)
        await self.run()
        await self.run()  # warm: the program and its weights are on the chip
        await self.load(second)
        await self.run(abort=True)
        await self.run()
        await self.bus.write_dword(Register.PROGRAM, 0)  # no program is there
        await self.run()
        await self.load(first)
        await self.run()

    async def load(self, program):
        self.ram.write(IMAGE, program.image)
        self.input_bytes = program.input_bytes
        settings = {
            Register.PROGRAM: IMAGE,
            Register.INPUT: INPUT,
            Register.OUTPUT: OUTPUT,
            Register.OUTPUT_SIZE: program.output_bytes,
            Register.SCRATCH: SCRATCH,
            Register.SCRATCH_SIZE: program.scratch_bytes,
        }
        for register, value in settings.items():
            await self.bus.write_dword(register, value)

    async def run(self, abort=False):
        self.ram.write(INPUT, self.rng.bytes(self.input_bytes))
        await self.bus.write_dword(Register.CONTROL, START)
        if abort:
            await self.bus.write_dword(Register.CONTROL, ABORT)
        if not self.irq.value:
            await RisingEdge(self.irq)
        await self.bus.read_dword(Register.STATUS)
        await self.bus.write_dword(Register.STATUS, DONE)
