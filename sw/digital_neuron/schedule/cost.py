"""The one cost model. Layouts, loop nests, cascades and tiles are all chosen by it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from digital_neuron.schedule.energy.activity import job_activity, transfer_activity
from digital_neuron.schedule.energy.process import Process, load_process
from dn_models.geometry import BEAT, ELEMENT_LANES, Hardware
from dn_models.isa import COORDINATE_LIMIT, Job, Load, Target

READS_IN_FLIGHT = 8
_EXPOSED = 1 / 8
"""The share of the bus's time that counts even when computation could hide it all. Transfers never
overlap perfectly, and bytes cost energy and other masters' time."""
_RESIDENT = 1 / 128
"""What a beat costs that is loaded only once. It breaks ties in favour of fewer rows."""


@dataclass(frozen=True)
class Memory:
    """The memory behind the bus. The default is the reference, by which clocks are counted."""

    latency: int = 16
    """Clocks from a read's address to its first beat, or from a write's last beat to its answer."""
    bandwidth: float = BEAT
    """Bytes a clock. Below the bus's own 16, reads and writes share it."""

    def __post_init__(self) -> None:
        if self.latency < 1:
            raise ValueError("the memory's latency must be at least 1 clock")
        if not 1 / BEAT <= self.bandwidth <= BEAT:
            raise ValueError(f"the memory's bandwidth must be {1 / BEAT} to {BEAT} bytes a clock")

    @property
    def beat_clocks(self) -> float:
        return BEAT / self.bandwidth


REFERENCE_MEMORY = Memory()


@dataclass(frozen=True)
class CostModel:
    """Estimates clocks from counts of steps, beats and bursts, and may blend energy in."""

    hardware: Hardware
    memory: Memory = REFERENCE_MEMORY
    streaming: bool = False
    """Whether the weights cross the bus in every run."""
    thrift: float = 0
    """The share of a cost that is energy. The rest is clocks."""

    def weight_beats(self, rows: float) -> float:
        """What so many rows of weights count for in the traffic of a run."""
        return rows * self.hardware.weight_beats * (1 if self.streaming else _RESIDENT)

    def bus_clocks(self, beats: float, bursts: float = 0) -> float:
        """Short bursts are limited by how many can be in flight, and long ones by the bandwidth."""
        bursts = max(bursts, beats / self.hardware.max_burst)
        waiting = bursts * (self.memory.latency + 2) / READS_IN_FLIGHT
        return max(beats * self.memory.beat_clocks, waiting)

    def clocks(self, steps: float, beats: float, bursts: float = 0) -> float:
        """The engine and the bus work side by side, and the slower sets the time."""
        bus = self.bus_clocks(beats, bursts)
        return max(steps, bus) + bus * _EXPOSED

    def hidden(self, beats: float) -> float:
        """What a transfer costs when there is computation enough to hide it."""
        return self.bus_clocks(beats) * _EXPOSED

    def blended(self, clocks: float, picojoules: float) -> float:
        """Energy counts in ordinary steps, so that a cost stays about as large as its clocks."""
        return (1 - self.thrift) * clocks + self.thrift * picojoules / self._step_energy

    def energy(self, jobs: Iterable[Job]) -> float:
        """Picojoules, but for the products, which are the same however they are mapped."""
        activities = (job_activity(job, self.hardware, terms=0) for job in jobs)
        return sum(self._process.picojoules(activity, self.hardware) for activity in activities)

    def bus_energy(self, beats: float) -> float:
        """Picojoules, off the chip and on, as if they were all weights."""
        return beats * self._beat_energy

    @cached_property
    def _process(self) -> Process:
        return load_process()

    @cached_property
    def _beat_energy(self) -> float:
        activity = transfer_activity(Load(target=Target.WEIGHTS), self.hardware)
        return BEAT * self._process.off_chip + self._process.picojoules(activity, self.hardware)

    @cached_property
    def _step_energy(self) -> float:
        ys, span = self.hardware.slots, ELEMENT_LANES
        job = Job(ys=ys, span=span, resume=1, row_limit=1, column_limit=COORDINATE_LIMIT)
        return self.energy([job]) / ys
