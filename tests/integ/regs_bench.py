"""cocotb tests that hold dn_regs to the register description. test_registers.py runs them."""

import random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from dn_models.registers import COUNTERS, FIELDS, LOCKED_WHILE_BUSY, Register
from dn_tb.register_model import RegisterModel

INPUTS = ("busy_i", "finish_i", "error_i", "resident_i", "pc_i", "config_i", "events_i")
PULSES = ("start_o", "abort_o", "program_written_o")


class Bench:
    def __init__(self, dut):
        self.dut = dut
        self.pulses = []
        bus = AxiLiteBus.from_prefix(dut, "s_axil")
        self.host = AxiLiteMaster(bus, dut.clk_i, dut.rst_ni, reset_active_level=False)

    async def start(self):
        self.drive(rst_ni=1, **dict.fromkeys(INPUTS, 0))
        Clock(self.dut.clk_i, 2).start()
        for level in (0, 1):
            await RisingEdge(self.dut.clk_i)
            self.drive(rst_ni=level)
        await RisingEdge(self.dut.clk_i)
        cocotb.start_soon(self._watch())
        return self

    def drive(self, **values):
        for name, value in values.items():
            getattr(self.dut, name).value = value

    async def _watch(self):
        """Note each pulse, and answer a start as a core must: with a busy clock."""
        started = False
        while True:
            await RisingEdge(self.dut.clk_i)
            was_started, started = started, bool(self.dut.start_o.value)
            if started or was_started:
                self.drive(busy_i=int(started))
            self.pulses += [name for name in PULSES if int(getattr(self.dut, name).value)]

    async def read(self, offset):
        answer = await self.host.read(offset, 4)
        assert answer.resp == AxiResp.OKAY
        return int.from_bytes(answer.data, "little")

    async def field(self, name):
        return FIELDS[name].of(await self.read(FIELDS[name].register))

    async def write(self, offset, value, size=4):
        """The pulses that the write caused, or None if it was refused."""
        self.pulses = []
        answer = await self.host.write(offset, value.to_bytes(size, "little"))
        await ClockCycles(self.dut.clk_i, 2)
        assert answer.resp == AxiResp.OKAY or (answer.resp == AxiResp.SLVERR and not self.pulses)
        return self.pulses if answer.resp == AxiResp.OKAY else None

    async def set(self, name):
        return await self.write(FIELDS[name].register, FIELDS[name].mask)

    async def snapshot(self):
        return {register: await self.read(register) for register in Register}


def writable(register):
    return sum(f.mask for f in FIELDS.values() if f.register is register and f.access == "RW")


@cocotb.test(timeout_time=100_000)
async def reset_values_are_the_pyuvm_models(dut):
    bench, model = await Bench(dut).start(), RegisterModel()
    for register, value in (await bench.snapshot()).items():
        assert getattr(model, register.name).get_address() == register
        assert value == getattr(model, register.name).get_mirrored_value(), register.name


@cocotb.test(timeout_time=1_000_000)
async def a_write_changes_only_its_own_writable_bits(dut):
    bench = await Bench(dut).start()
    await bench.set("CONTROL.START")  # so that the starts below leave the counters as they are
    expected = await bench.snapshot()
    for offset in range(0, 256, 4):
        mapped = offset in expected
        if not mapped:
            assert (await bench.host.read(offset, 4)).resp == AxiResp.SLVERR
        ones_then_zeros = [(0, 4, 0xFFFF_FFFF)] + [(lane, 1, 0) for lane in range(4)]
        for lane, size, value in [*ones_then_zeros, (0, 4, random.getrandbits(32))]:
            assert (await bench.write(offset + lane, value, size) is not None) == mapped
            if mapped:
                mask = writable(Register(offset)) & ((1 << 8 * size) - 1) << 8 * lane
                expected[offset] = expected[offset] & ~mask | value << 8 * lane & mask
                assert await bench.read(offset) == expected[offset], hex(offset)
    assert await bench.snapshot() == expected
    for register in LOCKED_WHILE_BUSY:
        assert int(getattr(dut, f"{register.name.lower()}_o").value) * 16 == expected[register]
    assert int(dut.timeout_o.value) == expected[Register.TIMEOUT]


@cocotb.test(timeout_time=100_000)
async def a_run_locks_addresses_and_sizes(dut):
    bench = await Bench(dut).start()
    assert await bench.set("CONTROL.ABORT") == []
    assert await bench.set("CONTROL.RESET_STATE") == []
    assert await bench.set("CONTROL.START") == ["start_o"]
    assert await bench.write(Register.PROGRAM, 0) == ["program_written_o"]
    bench.drive(busy_i=1)
    assert await bench.set("CONTROL.START") == []
    assert await bench.set("CONTROL.ABORT") == ["abort_o"]
    for register in Register:
        refused = await bench.write(register, 0xFFFF_FFF0) is None
        assert refused == (register in LOCKED_WHILE_BUSY), register.name
        assert not refused or await bench.read(register) == 0


@cocotb.test(timeout_time=100_000)
async def each_start_says_whether_it_resets_the_state(dut):
    bench = await Bench(dut).start()
    for reset_state in (1, 0):
        word = FIELDS["CONTROL.START"].mask | reset_state << FIELDS["CONTROL.RESET_STATE"].lsb
        assert await bench.write(Register.CONTROL, word) == ["start_o"]
        assert dut.reset_state_o.value == reset_state


@cocotb.test(timeout_time=100_000)
async def inputs_appear_in_their_fields(dut):
    bench = await Bench(dut).start()
    ports = {
        "STATUS.BUSY": "busy_i",
        "STATUS.RESIDENT": "resident_i",
        "STATUS.ERROR": "error_i",
        "PC.POSITION": "pc_i",
    }
    for name, port in ports.items():
        for bit in range(FIELDS[name].width):
            bench.drive(**{port: 1 << bit})
            assert await bench.read(FIELDS[name].register) == 1 << FIELDS[name].lsb + bit
        bench.drive(**{port: 0})
    config = random.getrandbits(64)
    bench.drive(config_i=config)
    assert await bench.read(Register.CONFIG0) | await bench.read(Register.CONFIG1) << 32 == config


@cocotb.test(timeout_time=100_000)
async def done_interrupts_until_it_is_cleared(dut):
    bench = await Bench(dut).start()
    for clear in ("STATUS.DONE", "CONTROL.START"):
        bench.drive(busy_i=1, finish_i=1)
        await RisingEdge(dut.clk_i)
        bench.drive(busy_i=0, finish_i=0)
        await bench.write(Register.STATUS, 0xFFFF_FFFF ^ FIELDS["STATUS.DONE"].mask)
        for enable in (0, 1):
            await bench.write(Register.IRQ_ENABLE, enable)
            assert (await bench.field("STATUS.DONE"), int(dut.irq_o.value)) == (1, enable)
        await bench.set(clear)
        assert (await bench.field("STATUS.DONE"), int(dut.irq_o.value)) == (0, 0)


@cocotb.test(timeout_time=100_000)
async def counters_count_their_own_events_while_busy(dut):
    bench = await Bench(dut).start()
    for _ in range(2):
        bench.drive(events_i=0)
        await bench.set("CONTROL.START")
        expected = [1] + [0] * (len(COUNTERS) - 1)
        for busy in [1] * 300 + [0] * 10:
            events = random.getrandbits(len(COUNTERS) - 1)
            bench.drive(busy_i=busy, events_i=events)
            await RisingEdge(dut.clk_i)
            expected = [n + ((events << 1 | 1) >> c & busy) for c, n in enumerate(expected)]
        assert [await bench.read(counter) for counter in COUNTERS] == expected
