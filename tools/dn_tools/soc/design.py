"""The SoC: a VexRiscv, 32 MiB of 16-bit SDRAM and the accelerator, simulated or on a ULX3S."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from litedram.modules import MT48LC16M16
from litedram.phy.model import SDRAMPHYModel
from litex.build.generic_platform import GenericPlatform, IOStandard, Misc, Pins, Subsignal
from litex.soc.integration import export
from litex.soc.integration.soc_core import SoCCore
from litex_boards.targets import radiona_ulx3s
from migen import ClockDomain

from digital_neuron.litex_core import Memory, add_digital_neuron
from dn_tools.soc.board import CLOCK_MHZ, DEVICE

_SHARED_OPTIONS = {
    "cpu_type": "vexriscv",
    "cpu_variant": "standard",
    "integrated_sram_size": 0x2000,
    "timer_uptime": True,
    "ident_version": False,
}
_L2_BYTES = 8192
_JUMP_TO_MAIN_RAM = [0x400002B7, 0x00028067]  # lui t0, 0x40000; jr t0
_SIMULATED_PINS = [
    ("clock", 0, Pins(1)),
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
        platform, clock = GenericPlatform("simulation", _SIMULATED_PINS), CLOCK_MHZ * 1_000_000
        self.cd_sys = ClockDomain("sys")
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
        module = MT48LC16M16(clock, "1:1")
        self.sdrphy = SDRAMPHYModel(module, data_width=16, clk_freq=clock)
        self.add_sdram("sdram", phy=self.sdrphy, module=module, l2_cache_size=_L2_BYTES)
        add_digital_neuron(self, wiring.parameters, wiring.memory)
        self.comb += [
            self.cd_sys.clk.eq(platform.request("clock")),
            self.cd_sys.rst.eq(platform.request("reset")),
            platform.request("exited").eq(self.ctrl._scratch.re),
            platform.request("exit_status").eq(self.ctrl._scratch.storage),
        ]


def ulx3s_soc(parameters: Mapping[str, int], megahertz: float) -> SoCCore:
    """LiteX's own SoC for the board, with its BIOS, and the accelerator."""
    soc = radiona_ulx3s.BaseSoC(
        device=DEVICE,
        sys_clk_freq=round(megahertz * 1_000_000),
        integrated_rom_size=0x10000,
        l2_size=_L2_BYTES,
        **_SHARED_OPTIONS,
    )
    add_digital_neuron(soc, parameters)
    soc.platform.add_extension([_ESP32_PIN])
    soc.comb += soc.platform.request(_ESP32_PIN[0]).eq(1)
    return soc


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
