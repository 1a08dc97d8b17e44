"""The LiteX core connects every port of dn_top, and chooses a burst length that suits the bus."""

import re
import sys

import pytest

from digital_neuron import UserError
from digital_neuron.sim.sources import rtl_folder

pytest.importorskip("litex_boards", reason="LiteX is not installed: see requirements-soc.txt")

from litedram.modules import MT41K512M16
from litedram.phy.model import SDRAMPHYModel
from litex.build.generic_platform import GenericPlatform
from litex.soc.integration.soc_core import SoCCore
from migen import Instance, Memory

from digital_neuron.litex_core import add_digital_neuron
from dn_tools.soc.board import BOARDS
from dn_tools.soc.design import SimulatedSoC, Wiring, board_soc

GIB = 1 << 30


def test_every_port_is_connected_the_right_way_and_at_its_width():
    core = SimulatedSoC(Wiring()).digital_neuron
    (instance,) = (item for item in core._fragment.specials if isinstance(item, Instance))
    kinds = {Instance.Input: "input", Instance.Output: "output"}
    connected = {
        item.name: (kinds[type(item)], 1 if item.name in ("clk_i", "rst_ni") else len(item.expr))
        for item in instance.items
        if type(item) in kinds
    }
    header = (rtl_folder() / "dn_top.v").read_text()
    ports = re.findall(r"^    (input|output) +wire +(?:\[ *(\d+):0\] +)?(\w+)", header, re.M)
    assert connected == {name: (way, int(top or 0) + 1) for way, top, name in ports}


@pytest.mark.parametrize(
    ("memory", "bits", "beats"), [("dram", 32, 256), ("bus", 32, 64), ("bus", 64, 128)]
)
def test_the_burst_length_suits_the_bus(memory, bits, beats):
    soc = SimulatedSoC(Wiring(memory=memory, bus_bits=bits))
    assert soc.digital_neuron.parameters["MAX_BURST"] == beats


@pytest.mark.parametrize(
    ("wiring", "complaint"),
    [
        (Wiring({"MAX_BURST": 128}, "bus"), "at most 64 on a 32-bit bus"),
        (Wiring({"TILES": 1}), "no parameter TILES"),
        (Wiring({"NTS": 3}), "cannot be built"),
        (Wiring(memory="sram"), "memory must be"),
    ],
)
def test_what_cannot_work_is_refused(wiring, complaint):
    with pytest.raises(UserError, match=complaint):
        SimulatedSoC(wiring)


def bare_soc(**options):
    platform = GenericPlatform("board", [])
    options = {"integrated_rom_size": 256, "with_uart": False} | options
    return SoCCore(platform, 100_000_000, **options)


def soc_with_dram(size, origin=GIB, **options):
    """It has 4 GiB of 64-bit DDR3, of which the bus gets `size` bytes."""
    soc, module = bare_soc(**options), MT41K512M16(100_000_000, "1:4")
    soc.mem_map = soc.mem_map | {"main_ram": origin}
    phy = SDRAMPHYModel(module, data_width=64, clk_freq=100_000_000)
    soc.add_sdram(phy=phy, module=module, size=size)
    return soc


def test_1_gib_of_dram_gets_a_whole_window_and_a_second_one_what_is_left():
    soc = soc_with_dram(GIB, bus_data_width=64)
    for name in ("first", "second"):
        add_digital_neuron(soc, name=name)
    assert soc.constants["FIRST_L2_LINE"] == 64
    soc.finalize()
    sizes = [soc.bus.regions[f"{name}_window"].size for name in ("first", "second")]
    assert sizes == [GIB, GIB // 4]


def test_2_gib_of_dram_gets_the_largest_window_that_fits():
    soc = soc_with_dram(2 * GIB, origin=2 * GIB, cpu_type=None, integrated_rom_size=0)
    soc.mem_map["csr"] = GIB // 2
    add_digital_neuron(soc)
    soc.finalize()
    assert soc.bus.regions["digital_neuron_window"].size == GIB


@pytest.mark.parametrize("bits", [32, 64])
def test_firmware_is_told_the_l2_caches_true_size(bits):
    soc = SimulatedSoC(Wiring(bus_bits=bits))
    memories = [m for m in soc.l2_cache.get_fragment().specials if isinstance(m, Memory)]
    lines = soc.constants["DIGITAL_NEURON_L2_BYTES"] // soc.constants["DIGITAL_NEURON_L2_LINE"]
    assert {memory.depth for memory in memories} == {lines}


def take_every_interrupt(soc):
    for number in range(len(soc.irq.locs), soc.irq.n_locs):
        soc.irq.add(f"device{number}")


@pytest.mark.parametrize(
    ("hinder", "complaint"),
    [
        (add_digital_neuron, "has a 'digital_neuron' already"),
        (lambda soc: soc.bus.io_regions.clear(), "no room"),
        (take_every_interrupt, "interrupts are taken"),
        (lambda soc: soc.bus.masters.update(digital_neuron=None), "its log says why"),
        (SoCCore.finalize, "before building"),
    ],
)
def test_a_soc_that_cannot_take_it_gets_a_message(hinder, complaint):
    soc, stderr = bare_soc(), sys.stderr
    hinder(soc)
    with pytest.raises(UserError, match=complaint):
        add_digital_neuron(soc)
    assert sys.stderr is stderr


def test_dram_that_it_cannot_reach_is_refused():
    with pytest.raises(UserError, match="made by add_sdram"):
        add_digital_neuron(bare_soc(), memory="dram")
    with pytest.raises(UserError, match="32 bits"):
        add_digital_neuron(soc_with_dram(GIB, origin=4 * GIB, bus_address_width=64))


def test_the_esp32_is_kept_from_reloading_the_fpga_on_every_revision_of_the_board():
    soc = board_soc(BOARDS["ulx3s"], {"NTS": 1})
    verilog = soc.platform.get_verilog(soc)
    signals, _ = soc.platform.resolve_signals(verilog.ns)
    on_ball = {pins[0]: name for name, pins, *_ in signals}
    for ball in ("F1", "L2"):
        assert f"assign {on_ball[ball]} = 1'd1;" in verilog.main_source


@pytest.mark.parametrize(
    ("board", "asked", "given"),
    [("ulx3s", 60, 60_000_000), ("ulx3s", 61, 60_714_286), ("arty", 60, 60_000_000)],
)
def test_firmware_is_told_the_clock_that_the_pll_really_gives(board, asked, given):
    soc = board_soc(BOARDS[board]._replace(accelerator_mhz=asked), {"NTS": 1})
    assert soc.constants["DIGITAL_NEURON_CLOCK_FREQUENCY"] == given
    assert "(accelerator_clk)" in soc.platform.get_verilog(soc).main_source
