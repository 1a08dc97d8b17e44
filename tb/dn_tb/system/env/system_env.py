r"""The system's environment.

host agent --AXI4-Lite--> dn_top --AXI4--> memory agent
                 \                  /
                  +-- bus monitor -+--> register scoreboard, bus coverage
                           |
                      run monitor ----> run scoreboard --> run and layer coverage
"""

from pyuvm import uvm_analysis_port, uvm_env

from dn_tb.base.components import Configured
from dn_tb.system.env.bus_coverage import BusCoverage
from dn_tb.system.env.bus_monitor import BusMonitor
from dn_tb.system.env.host_agent import HostAgent
from dn_tb.system.env.layer_coverage import LayerCoverage
from dn_tb.system.env.memory_agent import MemoryAgent
from dn_tb.system.env.register_scoreboard import RegisterScoreboard
from dn_tb.system.env.run_coverage import RunCoverage
from dn_tb.system.env.run_monitor import RunMonitor
from dn_tb.system.env.run_scoreboard import RunScoreboard


class SystemEnv(uvm_env, Configured):
    """Sequences announce each run on `launches`, since no monitor can see which network it is."""

    def build_phase(self) -> None:
        self.host = HostAgent.create("host", self)
        self.memory = MemoryAgent.create("memory", self)
        self.bus = BusMonitor.create("bus", self)
        self.runs = RunMonitor.create("runs", self)
        self.launches = uvm_analysis_port("launches", self)
        self.register_scoreboard = RegisterScoreboard.create("register_scoreboard", self)
        self.run_scoreboard = RunScoreboard.create("run_scoreboard", self)
        self.bus_coverage = BusCoverage.create("bus_coverage", self)
        self.run_coverage = RunCoverage.create("run_coverage", self)
        self.layer_coverage = LayerCoverage.create("layer_coverage", self)

    def connect_phase(self) -> None:
        self.bus.events.connect(self.register_scoreboard.events)
        self.bus.events.connect(self.runs.analysis_export)
        self.bus.events.connect(self.bus_coverage.analysis_export)
        self.bus.events.connect(self.run_scoreboard.events)
        self.launches.connect(self.run_scoreboard.requests)
        self.runs.runs.connect(self.run_scoreboard.responses)
        self.run_scoreboard.checked.connect(self.run_coverage.analysis_export)
        self.run_scoreboard.checked.connect(self.layer_coverage.analysis_export)
