"""The base of the tests that drive the compiled harness, where no Python runs on any clock."""

from collections import Counter, defaultdict

from numpy.random import Generator

from digital_neuron.sim.machine import Machine
from digital_neuron.sim.trace import TraceFile
from dn_models.geometry import Hardware
from dn_tb.base.cover import Hits
from dn_tb.base.test import Test


class HarnessTest(Test):
    """It has a machine to itself, just out of reset, and counts its "transactions" in `tally`."""

    on_icarus = False

    def __init__(
        self, rng: Generator, hardware: Hardware, machine: Machine, trace: TraceFile, latency: int
    ) -> None:
        self.rng, self.hardware, self.machine, self.trace = rng, hardware, machine, trace
        self.latency = latency
        self.tally: Counter[str] = Counter()
        self.hits: Hits = defaultdict(Counter)

    def run(self) -> None:
        raise NotImplementedError

    def hit(self, point: str, name: str) -> None:
        self.hits[point][name] += 1
