"""The one cost model. Layouts, loop nests, cascades and tiles are all chosen by it."""

from dataclasses import dataclass

from dn_models.geometry import BEAT, Hardware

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
    """Estimates clocks from counts of steps, beats and bursts."""

    hardware: Hardware
    memory: Memory = REFERENCE_MEMORY
    streaming: bool = False
    """Whether the weights cross the bus in every run."""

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
