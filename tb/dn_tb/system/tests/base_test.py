"""The bases of every test of the whole accelerator, in our top level or in another."""

from collections.abc import Mapping
from typing import ClassVar

from pyuvm import ConfigDB

from dn_tb.base import pins
from dn_tb.base.test import BenchTest
from dn_tb.run.top_level import TopLevel
from dn_tb.system.env.config import AcceleratorConfig
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.signals import clock_domain
from dn_tb.system.env.system_env import SystemEnv


class AcceleratorTest(BenchTest):
    """Builds an environment in `envs` for each of `accelerators`, under the same name."""

    accelerators: Mapping[str, AcceleratorConfig]

    def build_phase(self) -> None:
        self.dut, self.rng = self.context.dut, self.context.rng
        self.envs: dict[str, SystemEnv] = {}
        for name, config in self.accelerators.items():
            ConfigDB().set(self, name, "config", config)
            self.envs[name] = SystemEnv.create(name, self)

    async def power_on(self) -> None:
        configs = self.accelerators.values()
        domains = [clock_domain(self.dut, config) for config in configs]
        await pins.start_clocks(domains, max(config.reset_clocks for config in configs))
        for env in self.envs.values():
            await env.wait_for_release()


class TopLevelTest(AcceleratorTest):
    """A test of `top`, whose accelerators' parameters are in their configurations."""

    top: ClassVar[TopLevel]
    each_format = False


class SystemTest(AcceleratorTest):
    """Runs one sequence on `dn_top` itself. `bench = "small"` gives it tiny memories."""

    bench = "system"
    sequence_type: ClassVar[type[HostSequence]]
    is_active: ClassVar[bool] = True

    def build_phase(self) -> None:
        config = AcceleratorConfig(
            instance="",
            parameters=self.context.options["parameters"],
            is_active=self.is_active,
            reset_clocks=1,
        )
        self.accelerators = {"env": config}
        super().build_phase()
        self.env = self.envs["env"]

    async def stimulus(self) -> None:
        await self.sequence_type(self.env).start(self.env.host.sequencer)


class DirectedTest(SystemTest):
    """One seed and one weight format are enough for it, and Icarus leaves it out."""

    random = False
    each_format = False
    on_icarus = False
