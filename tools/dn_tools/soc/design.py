"""The SoC: a VexRiscv, DRAM and the accelerator, simulated or on a board."""

import copy
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from litedram.common import PhySettings
from litedram.modules import MT48LC16M16
from litedram.phy import dfi
from litedram.phy.model import SDRAMPHYModel
from litex.build.generic_platform import GenericPlatform, IOStandard, Misc, Pins, Subsignal
from litex.soc.cores.clock import ECP5PLL, S7MMCM
from litex.soc.integration import export
from litex.soc.integration.soc_core import SoCCore
from litex_boards.targets import digilent_arty, radiona_ulx3s
from migen import DIR_M_TO_S, ClockDomain, Module, ResetSignal
from migen.genlib.resetsync import AsyncResetSynchronizer

from digital_neuron.litex_core import Memory, add_digital_neuron
from dn_tools.soc.board import SIMULATED, Board

_SHARED_OPTIONS = {
    "cpu_type": "vexriscv",
    "cpu_variant": "standard",
    "integrated_sram_size": 0x2000,
    "timer_uptime": True,
    "ident_version": False,
}
_L2_BYTES = 1024
"""So small a cache is made of LUTs, which answer far sooner than block RAMs."""
_ACCELERATOR = "accelerator"
"""Its clock domain."""
_DOUBLE_RATE = {"nphases": 2, "rdphase": 0, "wrphase": 0, "cl": 2, "read_latency": 4}
"""What the ULX3S's PHY tells its controller. The SDRAM's clock is twice the system's."""
_JUMP_TO_MAIN_RAM = [0x400002B7, 0x00028067]  # lui t0, 0x40000; jr t0
_SIMULATED_PINS = [
    ("clock", 0, Pins(1)),
    ("accelerator_clock", 0, Pins(1)),
    ("reset", 0, Pins(1)),
    ("exited", 0, Pins(1)),
    ("exit_status", 0, Pins(32)),
    (
        "serial",
        0,
        *(
            Subsignal(f"{way}_{signal}", Pins(width))
            for way in ("source", "sink")
            for signal, width in (("valid", 1), ("ready", 1), ("data", 8))
        ),
    ),
]
_ESP32_PIN = ("wifi_gpio0_before_v31", 0, Pins("L2"), IOStandard("LVCMOS33"), Misc("DRIVE=4"))
"""The board's ESP32 reloads the FPGA unless its GPIO0 is high. LiteX drives F1, which is GPIO0 on
v3.1 and the ESP32's enable before that. L2 is GPIO0 before v3.1 and GPIO22 on it, and so gets the
weakest drive. See doc/constraints in github.com/emard/ulx3s."""

# LiteX narrates every step of a build, unless logging is set up before it does so itself.
logging.basicConfig(level=logging.WARNING)


@dataclass(frozen=True)
class Wiring:
    """The accelerator's parameters, and what stands between it and memory."""

    parameters: Mapping[str, int] = field(default_factory=dict)
    memory: Memory = "dram"
    bus_standard: str = "wishbone"
    bus_bits: int = 32


class SimulatedSoC(SoCCore):
    """The board's SoC with LiteDRAM's model of the SDRAM, and a ROM that jumps straight there.

    A write to the scratch register ends the simulation, with that value for its status.
    """

    def __init__(self, wiring: Wiring) -> None:
        platform = GenericPlatform("simulation", _SIMULATED_PINS)
        clock = SIMULATED.system_mhz * 1_000_000
        self.cd_sys, self.cd_accelerator = ClockDomain("sys"), ClockDomain(_ACCELERATOR)
        super().__init__(
            platform,
            clock,
            bus_standard=wiring.bus_standard,
            bus_data_width=wiring.bus_bits,
            integrated_rom_size=0x100,
            uart_name="sim",
            **_SHARED_OPTIONS,
        )
        shifts = range(0, 64, wiring.bus_bits)
        code = _JUMP_TO_MAIN_RAM[0] | _JUMP_TO_MAIN_RAM[1] << 32
        self.init_rom(
            "rom", [code >> at & 2**wiring.bus_bits - 1 for at in shifts], auto_size=False
        )
        module = MT48LC16M16(clock, "1:2")
        phy = PhySettings("SDRAMPHYModel", "SDR", 16, 16, write_latency=0, **_DOUBLE_RATE)
        self.sdrphy = SDRAMPHYModel(module, phy, clk_freq=clock)
        self.add_sdram("sdram", phy=self.sdrphy, module=module, l2_cache_size=_L2_BYTES)
        _add_accelerator(self, wiring, SIMULATED.accelerator_mhz * 1_000_000)
        self.comb += [
            self.cd_sys.clk.eq(platform.request("clock")),
            self.cd_sys.rst.eq(platform.request("reset")),
            self.cd_accelerator.clk.eq(platform.request("accelerator_clock")),
            self.cd_accelerator.rst.eq(self.cd_sys.rst),
            platform.request("exited").eq(self.ctrl._scratch.re),
            platform.request("exit_status").eq(self.ctrl._scratch.storage),
        ]


def board_soc(board: Board, parameters: Mapping[str, int]) -> SoCCore:
    """LiteX's own SoC for the board, with its BIOS, and the accelerator."""
    options = _SHARED_OPTIONS | {
        "sys_clk_freq": board.system_mhz * 1_000_000,
        "integrated_rom_size": 0x10000,
        "l2_size": _L2_BYTES,
        "uart_with_dynamic_baudrate": True,
    }
    soc, pll = {"ecp5": _ulx3s, "xc7": _arty}[board.family](board, options)
    soc.cd_accelerator = domain = ClockDomain(_ACCELERATOR)
    pll.create_clkout(domain, board.accelerator_mhz * 1_000_000, with_reset=False)
    soc.specials += AsyncResetSynchronizer(domain, ~pll.locked | ResetSignal("sys"))
    soc.platform.add_false_path_constraints(soc.crg.cd_sys.clk, domain.clk)
    _add_accelerator(soc, Wiring(parameters), _hertz(pll))
    return soc


class _RegisteredPhy(Module):
    """A register on every signal of a PHY. Paths to and from its clock, which is twice the
    system's, have half a period, and nextpnr does nothing to keep them short."""

    def __init__(self, phy: Module) -> None:
        self.settings, inner = phy.settings, phy.dfi.phases
        self.settings.read_latency += 2
        widths = (len(getattr(inner[0], name)) for name in ("address", "bank", "cs_n", "wrdata"))
        self.dfi = dfi.Interface(*widths, len(inner))
        for ours, theirs in zip(self.dfi.phases, inner, strict=True):
            for name, _, direction in ours.layout:
                near, far = getattr(ours, name), getattr(theirs, name)
                self.sync += far.eq(near) if direction == DIR_M_TO_S else near.eq(far)


class _Ulx3s(radiona_ulx3s.BaseSoC):
    def add_sdram(self, name: str, phy: Module, **options: object) -> None:
        self.registered_phy = _RegisteredPhy(phy)
        super().add_sdram(name, self.registered_phy, **options)


def _ulx3s(board: Board, options: Mapping[str, object]) -> tuple[SoCCore, ECP5PLL]:
    soc = _Ulx3s(device=board.device, sdram_rate="1:2", **options)
    soc.platform.add_extension([_ESP32_PIN])
    soc.comb += soc.platform.request(_ESP32_PIN[0]).eq(1)
    soc.accelerator_pll = pll = ECP5PLL()
    pll.register_clkin(soc.crg.pll.clkin, soc.crg.pll.clkin_freq)
    return soc, pll


def _arty(board: Board, options: Mapping[str, object]) -> tuple[SoCCore, S7MMCM]:
    soc = digilent_arty.BaseSoC(variant="a7-100", **options)
    soc.accelerator_pll = pll = S7MMCM(speedgrade=-1)
    pll.register_clkin(soc.crg.cd_sys.clk, soc.sys_clk_freq)
    soc.comb += pll.reset.eq(ResetSignal("sys"))
    return soc, pll


def _hertz(pll: ECP5PLL | S7MMCM) -> int:
    """What its dividers really give. Choosing them adds an output, so this asks a copy."""
    trial = copy.copy(pll)
    trial.clkouts = dict(pll.clkouts)
    chosen = trial.compute_config()
    return round(float(chosen.get("clko0_freq") or chosen["clkout0_freq"]))


def _add_accelerator(soc: SoCCore, wiring: Wiring, hertz: int) -> None:
    add_digital_neuron(soc, wiring.parameters, wiring.memory, clock_domain=_ACCELERATOR)
    soc.add_constant("digital_neuron_clock_frequency", hertz)


def write_headers(soc: SoCCore, folder: Path) -> None:
    """The addresses and constants of a finished SoC, under the names that LiteX gives them."""
    origin = soc.mem_regions["csr"].origin
    headers = {
        "mem.h": export.get_mem_header(soc.mem_regions),
        "soc.h": export.get_soc_header(soc.constants),
        "csr.h": export.get_csr_header(soc.csr_regions, soc.constants, origin),
    }
    (folder / "generated").mkdir(parents=True, exist_ok=True)
    for name, text in headers.items():
        (folder / "generated" / name).write_text(text)
