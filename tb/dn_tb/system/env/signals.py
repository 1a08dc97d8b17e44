"""Find an accelerator's signals in any top level, and say what is there when a name is wrong."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from types import SimpleNamespace

from digital_neuron.messages.errors import UserError
from dn_tb.base.pins import ClockDomain, Handle
from dn_tb.system.env.config import AcceleratorConfig

_ADDRESS = ("id", "addr", "len", "size", "burst")
CHANNELS = {
    "s_axil_r": ("data", "resp"),
    "s_axil_b": ("resp",),
    "s_axil_ar": ("addr",),
    "s_axil_aw": ("addr",),
    "s_axil_w": ("data", "strb"),
    "m_axi_r": ("data", "resp", "last"),
    "m_axi_b": ("resp",),
    "m_axi_ar": _ADDRESS,
    "m_axi_aw": _ADDRESS,
    "m_axi_w": ("data", "strb", "last"),
}
"""Each channel's payload, by `dn_top`'s names. Within one clock, responses are taken before
requests, and a read before a write."""

_DATA_BITS = {"s_axil": 32, "m_axi": 128}
_MOST_LISTED = 12


@dataclass(frozen=True)
class Watched:
    """What the monitor samples. `ports` has both buses and `irq_o`, by `dn_top`'s names."""

    domain: ClockDomain
    ports: Mapping[str, Handle]


def find(top: Handle, path: str) -> Handle:
    """The signal or instance at a path such as `u_soc.g_core[1].u_npu`. "" is the top level."""
    handle = top
    for name in filter(None, path.split(".")):
        try:
            handle = handle[name]
        except (KeyError, TypeError):
            raise _missing(handle, name) from None
    return handle


def clock_domain(top: Handle, config: AcceleratorConfig) -> ClockDomain:
    asserted = int(not config.reset_active_low)
    return ClockDomain(find(top, config.clock), find(top, config.reset), asserted)


def register_bus(top: Handle, config: AcceleratorConfig) -> SimpleNamespace:
    """The signals that the host agent drives, in the form of a cocotbext-axi entity."""
    return _entity(top, config.register_prefix, _signals_of("s_axil"))


def memory_bus(top: Handle, config: AcceleratorConfig) -> SimpleNamespace:
    """The same for the memory agent."""
    return _entity(top, config.memory_prefix, (*_signals_of("m_axi"), "rid", "bid"))


def watched(top: Handle, config: AcceleratorConfig) -> Watched:
    """The instance's own ports if it is named, since the checks are exact to the clock."""
    domain = clock_domain(top, config)
    if config.instance is None:
        scope, interrupt = top, config.interrupt
        prefixes = {"s_axil": config.register_prefix, "m_axi": config.memory_prefix}
    else:
        scope, interrupt = _instance(top, config), "irq_o"
        prefixes = {bus: bus for bus in _DATA_BITS}
        # Verilator shows an inner clock's edge only after the flip-flops have changed.
        domain = ClockDomain(domain.clock, scope.rst_ni)
    ports = {"irq_o": find(scope, interrupt)}
    for bus, prefix in prefixes.items():
        signals = _bus(scope, prefix, _signals_of(bus))
        if len(data := signals["rdata"]) != _DATA_BITS[bus]:
            raise UserError(
                f"{data._path} has {len(data)} bits, not dn_top's {_DATA_BITS[bus]}: "
                "name the instance, and the monitors will watch its own ports"
            )
        ports |= {f"{bus}_{name}": handle for name, handle in signals.items()}
    return Watched(domain, ports)


def _instance(top: Handle, config: AcceleratorConfig) -> Handle:
    instance, wanted = find(top, config.instance or ""), config.hardware.parameters
    names = _children(instance)
    if not {"rst_ni", "irq_o", "m_axi_rdata"} <= set(names):
        raise UserError(f"{instance._path} is not an instance of dn_top")
    # A netlist has no parameters left.
    built = {name: int(instance[name].value) for name in wanted if name in names}
    if wrong := [name for name in built if built[name] != wanted[name]]:
        has, says = (", ".join(f"{n}={each[n]}" for n in wrong) for each in (built, wanted))
        raise UserError(f"{instance._path} has {has}, but its configuration has {says}")
    return instance


def _signals_of(bus: str) -> list[str]:
    return [
        channel.removeprefix(f"{bus}_") + name
        for channel, payload in CHANNELS.items()
        if channel.startswith(bus)
        for name in ("valid", "ready", *payload)
    ]


def _entity(top: Handle, prefix: str, needed: Iterable[str]) -> SimpleNamespace:
    return SimpleNamespace(_name=prefix, _log=top._log, **_bus(top, prefix, needed))


def _bus(top: Handle, prefix: str, needed: Iterable[str]) -> dict[str, Handle]:
    """Each signal with this prefix, by AXI's name for it. Case and a last _i or _o do not count."""
    path, _, start = prefix.rpartition(".")
    scope, start = find(top, path), start.removesuffix("_")
    pattern = re.compile(rf"{re.escape(start)}_?([a-z]+)(?:_[io])?", re.IGNORECASE)
    names = _children(scope)
    found = {match[1].lower(): scope[name] for name in names if (match := pattern.fullmatch(name))}
    if missing := [name for name in needed if name not in found]:
        if "awvalid" not in missing:
            raise UserError(f"{scope._path}: the bus {start!r} has no {', '.join(missing)}")
        buses = [match[1] for name in names if (match := re.match(r"(?i)(.*?)_?awvalid", name))]
        raise UserError(f"{scope._path} has no bus with the prefix {start!r}{_choices(buses)}")
    return found


def _children(scope: Handle) -> list[str]:
    return sorted(map(str, scope._keys())) if hasattr(scope, "_keys") else []


def _missing(scope: Handle, name: str) -> UserError:
    near = get_close_matches(name, _children(scope), cutoff=0.3)
    return UserError(f"{scope._path} has no {name!r}{_choices(near)}")


def _choices(names: list[str]) -> str:
    return f": try {', '.join(names[:_MOST_LISTED])}" if names else ""
