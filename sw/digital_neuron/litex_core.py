"""The accelerator as a LiteX core. It needs `pip install digital-neuron[litex]`.

from digital_neuron.litex_core import add_digital_neuron

add_digital_neuron(soc, {"NTS": 1})
"""

import sys
from collections.abc import Mapping
from typing import Literal

from litex.build.generic_platform import GenericPlatform
from litex.gen import LiteXModule
from litex.soc.integration.soc import SoC, SoCError, SoCRegion
from litex.soc.interconnect import axi, stream, wishbone
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourceLevel
from migen import ClockDomainsRenamer, ClockSignal, Instance, ResetSignal, Signal
from migen.genlib.cdc import MultiReg

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.sources import rtl
from dn_models.geometry import BEAT, Hardware, round_up

Memory = Literal["dram", "bridge", "bus"]

_REGISTER_BYTES = 256
_LEAST_WINDOW_BYTES = 1 << 16
_RESERVED_BYTES = 1 << 24
"""What LiteX allows for a region of which it knows only the origin."""
_BEAT_BITS = 8 * BEAT
_LONGEST_AXI_BURST = 256
_CROSSING_DEPTH = 8
"""Enough for a beat in every clock, while the pointers go there and back."""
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
    """`dn_top` with LiteX's interfaces: `registers`, `memory`, and the event `ev.done`.

    These are on the `sys` clock, whatever the `clock_domain` of `dn_top` itself.
    """

    def __init__(
        self,
        platform: GenericPlatform,
        parameters: Mapping[str, int] | None = None,
        clock_domain: str = "sys",
    ):
        self.parameters = _checked(parameters or {})
        self.registers, self.memory = _buses()
        self.ev = EventManager()
        self.ev.done = EventSourceLevel(description="A run has ended, and IRQ_ENABLE is set.")
        self.ev.finalize()

        registers, memory, interrupt = self.registers, self.memory, self.ev.done.trigger
        if clock_domain != "sys":
            (registers, memory), interrupt = _buses(), Signal()
            self._cross(self.registers, "sys", registers, clock_domain)
            self._cross(memory, clock_domain, self.memory, "sys")
            self.specials += MultiReg(interrupt, self.ev.done.trigger)

        ports = _ports("s_axil", registers, _LITE_SIGNALS, is_master=False)
        for name in ("i_s_axil_awaddr", "i_s_axil_araddr"):
            ports[name] = ports[name][: (_REGISTER_BYTES - 1).bit_length()]
        self.specials += Instance(
            "dn_top",
            **{f"p_{name}": Instance.PreformattedParam(v) for name, v in self.parameters.items()},
            i_clk_i=ClockSignal(clock_domain),
            i_rst_ni=~ResetSignal(clock_domain),
            o_irq_o=interrupt,
            **ports,
            **_ports("m_axi", memory, _FULL_SIGNALS, is_master=True),
        )
        for channel in (memory.aw, memory.ar):
            self.comb += [channel.cache.eq(_NORMAL_UNCACHED), channel.prot.eq(_UNPRIVILEGED_DATA)]
        design = rtl()
        for folder in design.includes:
            platform.add_verilog_include_path(str(folder))
        for source in design.with_variants(design.folder.parent / "fpga"):
            platform.add_source(str(source))

    def _cross(self, master: object, master_clock: str, slave: object, slave_clock: str) -> None:
        """Join each channel through a FIFO. Registers after it end the far side's paths."""
        for channel in _FULL_SIGNALS:
            ends = [
                (getattr(master, channel), master_clock),
                (getattr(slave, channel), slave_clock),
            ]
            (source, before), (sink, after) = reversed(ends) if channel in ("b", "r") else ends
            fifo = stream.ClockDomainCrossing(source.description, before, after, _CROSSING_DEPTH)
            kinds = (stream.PipeReady, stream.PipeValid)
            stages = [fifo, *(ClockDomainsRenamer(after)(it(source.description)) for it in kinds)]
            self.submodules += *stages, stream.Pipeline(source, *stages, sink)


def add_digital_neuron(
    soc: SoC,
    parameters: Mapping[str, int] | None = None,
    memory: Memory | None = None,
    name: str = "digital_neuron",
    clock_domain: str = "sys",
) -> DigitalNeuron:
    """Add the accelerator, its registers and its interrupt to a SoC that has its memory already.

    `parameters` are those of `dn_top`. `memory` says how it reaches memory:

    - "dram", the default if there is any: on a LiteDRAM port of its own, which passes by the L2
      cache. Firmware gets wrong results, and no error, without hooks such as driver/dn_litex.h's.
      The region `<name>_window` is an uncached view of as much of that memory as there is room for.
    - "bridge", the default otherwise: through a 128-bit Wishbone bridge onto the main bus.
    - "bus": straight into `add_master`, with MAX_BURST cut to what LiteX's converter can count.

    A `clock_domain` of its own may have any rate. It must be reset whenever `sys` is.
    """
    memory = memory or ("dram" if hasattr(soc, "sdram") else "bridge")
    if memory not in ("dram", "bridge", "bus"):
        raise UserError(f"memory must be 'dram', 'bridge' or 'bus', not {memory!r}")
    if memory == "dram" and not (hasattr(soc, "sdram") and "main_ram" in soc.bus.regions):
        raise UserError("memory='dram' needs a SoC whose main RAM was made by add_sdram")
    if soc.finalized:
        raise UserError("the SoC is finalised: call add_digital_neuron before building it")
    if hasattr(soc, name) or name in soc.bus.regions:
        raise UserError(f"the SoC has a {name!r} already: pass another `name`")
    if soc.irq.enabled and name not in soc.irq.locs and len(soc.irq.locs) >= soc.irq.n_locs:
        raise UserError(f"all {soc.irq.n_locs} of the SoC's interrupts are taken")
    parameters = dict(parameters or {})
    if memory == "bus":
        most = _LONGEST_AXI_BURST * min(soc.bus.data_width, _BEAT_BITS) // _BEAT_BITS
        if parameters.setdefault("MAX_BURST", most) > most:
            raise UserError(f"MAX_BURST may be at most {most} on a {soc.bus.data_width}-bit bus")

    core, stderr = DigitalNeuron(soc.platform, parameters, clock_domain), sys.stderr
    try:
        _attach(soc, core, memory, name)
    except SoCError as error:
        sys.stderr = stderr  # A SoCError sets it to None, which would hide our message too.
        raise UserError(f"LiteX could not add {name!r} to the SoC: its log says why") from error
    return core


def _buses() -> tuple[axi.AXILiteInterface, axi.AXIInterface]:
    return (
        axi.AXILiteInterface(data_width=32, address_width=32),
        axi.AXIInterface(data_width=_BEAT_BITS, address_width=32, id_width=1),
    )


def _attach(soc: SoC, core: DigitalNeuron, memory: Memory, name: str) -> None:
    soc.add_module(name=name, module=core)
    if memory == "dram":
        _attach_to_dram(soc, core, name)
    elif memory == "bridge":
        bridged = wishbone.Interface(data_width=_BEAT_BITS, address_width=32, addressing="word")
        core.submodules += axi.AXI2Wishbone(core.memory, bridged)
        soc.bus.add_master(name, bridged)
    else:
        soc.bus.add_master(name, core.memory)
    registers = core.registers if soc.bus.data_width == 32 else _never_ready_early(core)
    soc.bus.add_slave(name, registers, _free_region(soc, _REGISTER_BYTES, _REGISTER_BYTES))
    if soc.irq.enabled:
        soc.irq.add(name, use_loc_if_exists=True)


def _never_ready_early(core: DigitalNeuron) -> axi.AXILiteInterface:
    """The registers, for a wider bus. LiteX's converter takes a READY with no VALID for a write."""
    outer, _ = _buses()
    core.comb += outer.connect(core.registers)
    core.comb += [
        outer.aw.ready.eq(outer.aw.valid & core.registers.aw.ready),
        outer.w.ready.eq(outer.w.valid & core.registers.w.ready),
    ]
    return outer


def _attach_to_dram(soc: SoC, core: DigitalNeuron, name: str) -> None:
    from litedram.frontend.axi import LiteDRAMAXI2Native
    from litedram.frontend.wishbone import LiteDRAMWishbone2Native

    ram, crossbar = soc.bus.regions["main_ram"], soc.sdram.crossbar
    if ram.origin >= 2**core.memory.address_width:
        raise UserError(f"the main RAM is at {ram.origin:#x}, beyond the accelerator's 32 bits")
    port = crossbar.get_port(data_width=_BEAT_BITS)
    core.submodules += LiteDRAMAXI2Native(core.memory, port, base_address=ram.origin)

    window = wishbone.Interface(data_width=32, address_width=32, addressing="word")
    region = _free_region(soc, ram.size, _LEAST_WINDOW_BYTES)
    soc.bus.add_slave(f"{name}_window", window, region)
    core.submodules += LiteDRAMWishbone2Native(window, crossbar.get_port(), region.origin)

    size, line = 0, BEAT
    if cache := getattr(soc, "l2_cache", None):
        # CONFIG_L2_SIZE is true only on a 32-bit bus: LiteX counts the cache in the bus's words.
        size = soc.constants["CONFIG_L2_SIZE"] * soc.bus.data_width // 32
        line = max(cache.master.data_width, cache.slave.data_width) // 8
    soc.add_constant(f"{name}_l2_bytes", size)
    soc.add_constant(f"{name}_l2_line", line)


def _free_region(soc: SoC, most: int, least: int) -> SoCRegion:
    """The largest uncached region that is free, of a power of two bytes.

    LiteX's own search would not leave room for what is added later, as the CSRs are.
    """
    bus = soc.bus
    taken = [(each.origin, each.origin + each.size_pow2) for each in bus.regions.values()]
    taken += [
        (at, at + _RESERVED_BYTES) for key, at in soc.mem_map.items() if key not in bus.regions
    ]
    starts = sorted([*(io.origin for io in bus.io_regions.values()), *(end for _, end in taken)])
    size = 1 << most.bit_length() - 1
    while size >= least:
        for origin in (round_up(start, size) for start in starts):
            region = SoCRegion(origin, size, cached=False)
            is_free = all(end <= origin or origin + size <= start for start, end in taken)
            if is_free and bus.check_region_is_io(region):
                return region
        size //= 2
    raise UserError(f"the SoC's I/O regions have no room for {least:,} bytes of the accelerator's")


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
