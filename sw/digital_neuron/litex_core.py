"""The accelerator as a LiteX core. It needs `pip install digital-neuron[litex]`.

from digital_neuron.litex_core import add_digital_neuron

add_digital_neuron(soc, {"NTS": 1})
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from litex.build.generic_platform import GenericPlatform
from litex.gen import LiteXModule
from litex.soc.integration.soc import SoC, SoCRegion
from litex.soc.interconnect import axi, wishbone
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourceLevel
from migen import ClockSignal, Instance, ResetSignal

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.sources import rtl
from dn_models.geometry import BEAT, Hardware

Memory = Literal["dram", "bridge", "bus"]

_REGISTER_BYTES = 256
_BEAT_BITS = 8 * BEAT
_LONGEST_AXI_BURST = 256
_NORMAL_UNCACHED = 0b0010
_UNPRIVILEGED_DATA = 0b010
_LITE_SIGNALS = {"aw": "addr", "w": "data strb", "b": "resp", "ar": "addr", "r": "data resp"}
_FULL_SIGNALS = {
    "aw": "id addr len size burst",
    "w": "data strb last",
    "b": "id resp",
    "ar": "id addr len size burst",
    "r": "id data resp last",
}


class DigitalNeuron(LiteXModule):
    """`dn_top` with LiteX's interfaces: `registers`, `memory`, and the event `ev.done`."""

    def __init__(self, platform: GenericPlatform, parameters: Mapping[str, int] | None = None):
        self.parameters = _checked(parameters or {})
        self.registers = axi.AXILiteInterface(data_width=32, address_width=32)
        self.memory = axi.AXIInterface(data_width=_BEAT_BITS, address_width=32, id_width=1)
        self.ev = EventManager()
        self.ev.done = EventSourceLevel(description="A run has ended, and IRQ_ENABLE is set.")
        self.ev.finalize()

        ports = _ports("s_axil", self.registers, _LITE_SIGNALS, is_master=False)
        for name in ("i_s_axil_awaddr", "i_s_axil_araddr"):
            ports[name] = ports[name][: (_REGISTER_BYTES - 1).bit_length()]
        self.specials += Instance(
            "dn_top",
            **{f"p_{name}": Instance.PreformattedParam(v) for name, v in self.parameters.items()},
            i_clk_i=ClockSignal(),
            i_rst_ni=~ResetSignal(),
            o_irq_o=self.ev.done.trigger,
            **ports,
            **_ports("m_axi", self.memory, _FULL_SIGNALS, is_master=True),
        )
        for channel in (self.memory.aw, self.memory.ar):
            self.comb += [channel.cache.eq(_NORMAL_UNCACHED), channel.prot.eq(_UNPRIVILEGED_DATA)]
        for folder in rtl().includes:
            platform.add_verilog_include_path(str(folder))
        for source in fpga_sources():
            platform.add_source(str(source))


def add_digital_neuron(
    soc: SoC,
    parameters: Mapping[str, int] | None = None,
    memory: Memory | None = None,
    name: str = "digital_neuron",
) -> DigitalNeuron:
    """Add the accelerator, its registers and its interrupt to a SoC that has its memory already.

    `parameters` are those of `dn_top`. `memory` says how it reaches memory:

    - "dram", the default if there is any: on a LiteDRAM port of its own. The processor gets an
      uncached view of that memory, the region `<name>_window`, for buffers that need no flush.
    - "bridge", the default otherwise: through a 128-bit Wishbone bridge onto the main bus.
    - "bus": straight into `add_master`, with MAX_BURST cut to what LiteX's converter can count.
    """
    memory = memory or ("dram" if hasattr(soc, "sdram") else "bridge")
    if memory not in ("dram", "bridge", "bus"):
        raise UserError(f"memory must be 'dram', 'bridge' or 'bus', not {memory!r}")
    if memory == "dram" and not hasattr(soc, "sdram"):
        raise UserError("memory='dram' needs a SoC on which add_sdram has been called")
    parameters = dict(parameters or {})
    if memory == "bus":
        most = _LONGEST_AXI_BURST * min(soc.bus.data_width, _BEAT_BITS) // _BEAT_BITS
        if parameters.setdefault("MAX_BURST", most) > most:
            raise UserError(f"MAX_BURST may be at most {most} on a {soc.bus.data_width}-bit bus")

    core = DigitalNeuron(soc.platform, parameters)
    soc.add_module(name=name, module=core)
    soc.bus.add_slave(name, core.registers, SoCRegion(size=_REGISTER_BYTES, cached=False))
    if soc.irq.enabled:
        soc.irq.add(name, use_loc_if_exists=True)
    if memory == "dram":
        _attach_to_dram(soc, core, name)
    elif memory == "bridge":
        bridged = wishbone.Interface(data_width=_BEAT_BITS, address_width=32, addressing="word")
        core.submodules += axi.AXI2Wishbone(core.memory, bridged)
        soc.bus.add_master(name, bridged)
    else:
        soc.bus.add_master(name, core.memory)
    return core


def fpga_sources() -> list[Path]:
    """The RTL, with the files of fpga/ in place of those of the same name."""
    design = rtl()
    return design.with_variants(design.folder.parent / "fpga")


def _attach_to_dram(soc: SoC, core: DigitalNeuron, name: str) -> None:
    from litedram.frontend.axi import LiteDRAMAXI2Native
    from litedram.frontend.wishbone import LiteDRAMWishbone2Native

    ram, crossbar = soc.bus.regions["main_ram"], soc.sdram.crossbar
    port = crossbar.get_port(data_width=_BEAT_BITS)
    core.submodules += LiteDRAMAXI2Native(core.memory, port, base_address=ram.origin)

    window = wishbone.Interface(data_width=32, address_width=32, addressing="word")
    soc.bus.add_slave(f"{name}_window", window, SoCRegion(size=ram.size, cached=False))
    origin = soc.bus.regions[f"{name}_window"].origin
    core.submodules += LiteDRAMWishbone2Native(window, crossbar.get_port(), base_address=origin)


def _checked(parameters: Mapping[str, int]) -> dict[str, int]:
    if unknown := parameters.keys() - Hardware().parameters.keys():
        raise UserError(f"dn_top has no parameter {', '.join(sorted(unknown))}")
    try:
        return Hardware(**{name.lower(): value for name, value in parameters.items()}).parameters
    except ValueError as error:
        raise UserError(f"the hardware cannot be built so: {error}") from error


def _ports(prefix: str, bus: object, signals: Mapping[str, str], is_master: bool) -> dict:
    """An instance's connections. READY goes against the rest of its channel."""
    ports = {}
    for channel, payload in signals.items():
        for signal in (*payload.split(), "valid", "ready"):
            is_output = is_master ^ (channel in ("b", "r")) ^ (signal == "ready")
            port = f"{'o' if is_output else 'i'}_{prefix}_{channel}{signal}"
            ports[port] = getattr(getattr(bus, channel), signal)
    return ports
