"""The base of every test of the whole accelerator."""

from typing import ClassVar

from dn_tb.base.test import BenchTest
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.system_env import SystemEnv


class SystemTest(BenchTest):
    """Runs one sequence on the default hardware, or with `bench = "small"` on tiny memories."""

    bench = "system"
    env_type = SystemEnv
    sequence_type: ClassVar[type[HostSequence]]

    async def stimulus(self) -> None:
        await self.sequence_type(self.env).start(self.env.host.sequencer)


class DirectedTest(SystemTest):
    """One seed and one weight format are enough for it, and Icarus leaves it out."""

    random = False
    each_format = False
    on_icarus = False
