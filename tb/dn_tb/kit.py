"""The verification kit: check `dn_top` in a top level of your own.

The names in `__all__` are public, and the rest of `dn_tb` is internal. docs/guide/your-top-level.md
goes from a top level to a passing run, and docs/reference/kit.md describes each name.
"""

from dn_models.registers import ErrorCode, Register
from dn_tb.base.awaits import background
from dn_tb.base.components import Sequence
from dn_tb.base.failure import require
from dn_tb.base.pins import clocks
from dn_tb.element.item import DotProduct
from dn_tb.element.tests import ElementRandom
from dn_tb.layer_item import LayerItem
from dn_tb.nt.item import Step
from dn_tb.nt.tests import NtRandom
from dn_tb.programs.jobs import JobItem
from dn_tb.programs.tests import FastPrograms
from dn_tb.programs.transfers import TransferItem
from dn_tb.register_model import RegisterModel
from dn_tb.run.top_level import TopLevel
from dn_tb.stimulus.declarations import Rand, constraint
from dn_tb.stimulus.item import Item, constrained
from dn_tb.stimulus.scope import ConstraintError
from dn_tb.system.env.bus_coverage import BusCoverage
from dn_tb.system.env.bus_monitor import BusMonitor
from dn_tb.system.env.bus_timing import BusTiming
from dn_tb.system.env.config import AcceleratorConfig
from dn_tb.system.env.host_agent import HostAgent
from dn_tb.system.env.layer_coverage import LayerCoverage
from dn_tb.system.env.memory_agent import MemoryAgent
from dn_tb.system.env.register_scoreboard import RegisterScoreboard
from dn_tb.system.env.run_coverage import RunCoverage
from dn_tb.system.env.run_monitor import RunMonitor
from dn_tb.system.env.run_scoreboard import RunScoreboard
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.network_sequences import RandomNetworks
from dn_tb.system.env.seq_lib.program_sequences import RandomPrograms
from dn_tb.system.env.seq_lib.workloads import random_workload, read_workload
from dn_tb.system.env.system_env import SystemEnv
from dn_tb.system.tests.base_test import SystemTest, TopLevelTest

__all__ = [
    "AcceleratorConfig",
    "BusCoverage",
    "BusMonitor",
    "BusTiming",
    "ConstraintError",
    "DotProduct",
    "ElementRandom",
    "ErrorCode",
    "FastPrograms",
    "HostAgent",
    "HostSequence",
    "Item",
    "JobItem",
    "LayerCoverage",
    "LayerItem",
    "MemoryAgent",
    "NtRandom",
    "Rand",
    "RandomNetworks",
    "RandomPrograms",
    "Register",
    "RegisterModel",
    "RegisterScoreboard",
    "RunCoverage",
    "RunMonitor",
    "RunScoreboard",
    "Sequence",
    "Step",
    "SystemEnv",
    "SystemTest",
    "TopLevel",
    "TopLevelTest",
    "TransferItem",
    "background",
    "clocks",
    "constrained",
    "constraint",
    "random_workload",
    "read_workload",
    "require",
]
