"""Checks every run: its result against the network's model, its traffic against the program."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyuvm import uvm_analysis_port

from digital_neuron.registers import ErrorCode, Register
from digital_neuron.schedule import Hardware, Program
from digital_neuron.schedule.hardware import BEAT
from dn_models import inference
from dn_tb.base.components import Scoreboard
from dn_tb.base.failure import require
from dn_tb.system import run_checks
from dn_tb.system.itinerary import Itinerary, follow
from dn_tb.system.run_monitor import Run
from dn_tb.system.workloads import Workload


@dataclass(frozen=True)
class Launch:
    """What the host has started. A program that no network stands behind has no `workload`."""

    hardware: Hardware
    memory: Callable[[int, int], bytes]
    workload: Workload | None = None
    x: NDArray[np.uint8] | None = None

    def __str__(self) -> str:
        if self.workload is None:
            return "a program with no network"
        network = self.workload.network
        layers = (f"{type(layer).__name__} {layer.name}" for layer in network.layers)
        steps = ", ".join(f"{a} -> {b}" for a, b in zip(layers, network.shapes[1:], strict=True))
        return f"the network {network.input_shape}, {steps}"


@dataclass(frozen=True)
class CheckedRun:
    """A run that has passed. Only these count toward coverage."""

    launch: Launch
    run: Run
    itinerary: Itinerary
    output: NDArray[np.integer] | None


class RunScoreboard(Scoreboard):
    def build_phase(self) -> None:
        super().build_phase()
        self.checked = uvm_analysis_port("checked", self)

    def predict(self, launch: Launch) -> NDArray[np.integer] | None:
        if launch.workload is None or launch.x is None:
            return None
        return inference.run(launch.workload.network, launch.x[None])[0]

    def compare(self, launch: Launch, expected: NDArray[np.integer] | None, run: Run) -> None:
        way = follow(launch.memory, run.settings, launch.hardware, run.warm)
        output = None
        if not run.reset:
            run_checks.check_ending(run, way)
            run_checks.check_traffic(run, way, launch.hardware)
            run_checks.check_counters(run, way)
            if launch.workload and run.error == ErrorCode.NONE:
                hazards = [burst for burst in run.bursts if burst.hazard]
                require(not hazards, "read before its write was answered", str(hazards))
                output = _output(run, launch.workload.program)
                self.require_equal("wrong result", launch, expected, output)
        self.checked.write(CheckedRun(launch, run, way, output))


def _output(run: Run, program: Program) -> NDArray[np.integer]:
    """The result as it crossed the bus in this run. What an earlier run left does not count."""
    data = np.zeros(len(run.output), np.uint8)
    written = np.zeros(len(run.output), bool)
    for beat in run.writes:
        if beat.address in run.output:
            offset = beat.address - run.settings[Register.OUTPUT]
            data[offset : offset + BEAT] = np.frombuffer(beat.data, np.uint8)
            written[offset : offset + BEAT] = True
    require(written[program.output_layout.offsets()].all(), "result not written", str(run))
    return program.unpack_output(data[None, : program.output_bytes])[0]
