r"""The environment of one accelerator.

host agent --AXI4-Lite--> dn_top --AXI4--> memory agent
                 \                  /
                  +-- bus monitor -+--> register scoreboard, bus coverage
                           |
                      run monitor ----> run scoreboard --> run and layer coverage
"""

from dataclasses import replace
from functools import cached_property

from pyuvm import ConfigDB, uvm_analysis_port, uvm_env

from digital_neuron.messages.errors import UserError
from dn_models.registers import ErrorCode
from dn_tb.base import pins
from dn_tb.base.context import Context
from dn_tb.register_model import RegisterModel
from dn_tb.system.env.bus_coverage import BusCoverage
from dn_tb.system.env.bus_monitor import BusMonitor
from dn_tb.system.env.config import AcceleratorComponent
from dn_tb.system.env.host_agent import HostAgent
from dn_tb.system.env.layer_coverage import LayerCoverage
from dn_tb.system.env.memory_agent import MemoryAgent
from dn_tb.system.env.register_adapter import RegisterAdapter
from dn_tb.system.env.register_scoreboard import RegisterScoreboard
from dn_tb.system.env.run_coverage import RunCoverage
from dn_tb.system.env.run_monitor import RunMonitor
from dn_tb.system.env.run_scoreboard import RunScoreboard

_RELEASE_CLOCKS = 1000


class SystemEnv(uvm_env, AcceleratorComponent):
    """It checks every run, whoever starts it.

    No monitor can see which network a program was made from, so a sequence that knows announces
    that on `launches`, and the result is then held against the network's model as well.
    """

    @property
    def context(self) -> Context:
        return replace(super().context, weight_bits=self.config.hardware.weight_bits)

    @property
    def endings(self) -> list[ErrorCode]:
        """How each run that has been checked so far ended."""
        return self.run_scoreboard.endings

    @cached_property
    def registers(self) -> RegisterModel:
        """The register model, whose reads and writes go through the host agent."""
        self.host.require_active()
        model = RegisterModel()
        model.get_default_map().set_sequencer(self.host.sequencer, RegisterAdapter("adapter"))
        model.get_default_map().set_auto_predict(True)
        return model

    async def wait_for_release(self) -> None:
        """After a reset, which may reach the instance through a synchroniser."""
        inner, config = self.bus.watched.domain, self.config
        if self.host.is_active and inner.in_reset:
            await pins.clocks(_RELEASE_CLOCKS, unless=inner.reset.value_change)
        if not self.bus.has_seen_reset or (self.host.is_active and inner.in_reset):
            level = "low" if config.reset_active_low else "high"
            raise UserError(
                f"{inner.reset._path} did not follow {config.reset}, which was {level} for "
                f"{config.reset_clocks} clocks: check reset, reset_active_low and reset_clocks"
            )

    async def wait_for_runs(self, count: int) -> None:
        """Until so many runs have ended since the test began."""
        while self.runs.ended < count:
            self.runs.ending.clear()
            await self.runs.ending.wait()

    def build_phase(self) -> None:
        ConfigDB().set(self, "*", "config", self.config)
        self.bus = BusMonitor.create("bus", self)
        self.host = HostAgent.create("host", self)
        self.memory = MemoryAgent.create("memory", self)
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
        self.runs.starts.connect(self.run_scoreboard.starts)
        self.runs.runs.connect(self.run_scoreboard.responses)
        self.runs.late_readings.connect(self.run_scoreboard.late_readings)
        self.run_scoreboard.checked.connect(self.run_coverage.analysis_export)
        self.run_scoreboard.checked.connect(self.layer_coverage.analysis_export)

    def extract_phase(self) -> None:
        if not self.host.is_active:
            # The test may end in the middle of one of the firmware's accesses.
            self.register_scoreboard.open.clear()

    def report_phase(self) -> None:
        """Say how far the checks went, wherever a pass could be taken for more than it is."""
        board = self.run_scoreboard
        notes = [board.summary()] if not self.host.is_active or board.unannounced else []
        if board.unprobed:
            notes.append(f"checked only the bus, not the writes on chip: {board.unprobed}")
        for note in notes:
            self.logger.warning(note)
            self.context.notes.append(f"{self.get_name()}: {note}")
