"""The configuration object: where one accelerator is in a top level, and how it was built."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pyuvm import ConfigDB, uvm_active_passive_enum, uvm_agent

from digital_neuron.messages.errors import UserError
from dn_models.geometry import Hardware
from dn_tb.base.components import Configured


@dataclass(frozen=True, kw_only=True)
class AcceleratorConfig:
    """Every name is a path from the top level. The defaults are `dn_top`'s own ports."""

    instance: str | None = None
    """Of `dn_top`, or "" if that is the top level. The monitors watch its ports. With None they
    watch those named below, and the writes on chip go unchecked."""
    parameters: Mapping[str, int] = field(default_factory=dict)
    """Those of `dn_top` that differ from its defaults."""
    is_active: bool = True
    """Whether the agents drive. An agent's own "is_active" in the ConfigDB overrides it."""
    register_prefix: str = "s_axil"
    register_base: int = 0
    """What the host agent adds to a register's offset."""
    memory_prefix: str = "m_axi"
    interrupt: str = "irq_o"
    clock: str = "clk_i"
    reset: str = "rst_ni"
    reset_active_low: bool = True
    reset_clocks: int = 16
    hardware: Hardware = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.reset_clocks < 1:
            raise UserError("reset_clocks must be at least 1")
        object.__setattr__(self, "hardware", _hardware(self.parameters))


def _hardware(parameters: Mapping[str, int]) -> Hardware:
    known = Hardware().parameters
    for name, value in parameters.items():
        if name.upper() not in known:
            raise UserError(f"dn_top has no parameter {name}: it has {', '.join(known)}")
        if not isinstance(value, int):
            raise UserError(f"the parameter {name} must be a whole number, not {value!r}")
    try:
        return Hardware(**{name.lower(): value for name, value in parameters.items()})
    except ValueError as error:
        raise UserError(f"dn_top's parameter {error}") from None


class AcceleratorComponent(Configured):
    """A component that finds its accelerator's configuration in the ConfigDB, as "config"."""

    @property
    def config(self) -> AcceleratorConfig:
        config = ConfigDB().get(self, "", "config", None)
        if not isinstance(config, AcceleratorConfig):
            raise UserError(f'{self.get_full_name()}: its "config" is not an AcceleratorConfig')
        return config


class PortAgent(uvm_agent, AcceleratorComponent):
    """The agent of one AXI port. A passive one touches no pin: `BusMonitor` watches both ports."""

    def build_phase(self) -> None:
        chosen = ConfigDB().get(self, "", "is_active", self.config.is_active)
        self.is_active = uvm_active_passive_enum(int(chosen))

    def require_active(self) -> None:
        if not self.is_active:
            raise UserError(f"{self.get_full_name()} is passive, so no sequence can use it")
