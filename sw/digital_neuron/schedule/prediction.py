"""A program's clocks and memory traffic, worked out without simulating it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.program import Program
from digital_neuron.schedule.timeline import FINISHING_CLOCKS, Timeline, fetched_again
from dn_models.geometry import BEAT
from dn_models.isa import Job, Load, Store


@dataclass(frozen=True)
class LayerCost:
    """A layer has the clocks from the end of the job before each of its own to the end of that."""

    name: str
    clocks: int
    read_bytes: int
    """Its instructions count, where every run fetches them."""
    written_bytes: int
    mapping: str
    macs: int
    """Those that are done: channels that were removed do not count."""


@dataclass(frozen=True)
class Prediction:
    """One inference, with resident weights already loaded. The layers add up to it."""

    clocks: int
    layers: tuple[LayerCost, ...]
    turns: tuple[tuple[int, int], ...] = field(repr=False)
    """The run from start to end, as a layer's number and the clocks for which it has the engine."""
    _cold: Callable[[], int] = field(repr=False, compare=False)

    @cached_property
    def cold_clocks(self) -> int:
        """The first inference, which also fetches the program and loads the resident weights.

        It is longer if it starts while the outbound buffer is being cleared, just after a reset.
        """
        return self._cold()

    @property
    def read_bytes(self) -> int:
        return sum(layer.read_bytes for layer in self.layers)

    @property
    def written_bytes(self) -> int:
        return sum(layer.written_bytes for layer in self.layers)

    @property
    def macs(self) -> int:
        return sum(layer.macs for layer in self.layers)


def predict(
    program: Program, latency: int | None = None, bandwidth: float | None = None
) -> Prediction:
    """What the counters will read, by default on the memory that the program was made for."""
    memory = program.memory if latency is None else replace(program.memory, latency=latency)
    memory = memory if bandwidth is None else replace(memory, bandwidth=bandwidth)
    timeline = Timeline(program.hardware, program.header, memory)
    fetched = fetched_again(program.header, program.hardware)
    clocks, read, written = ([0] * len(program.layers) for _ in range(3))
    counted, turns = 0, []
    for instruction, layer in zip(program.body, program.owners, strict=True):
        start = timeline.dispatch(instruction)
        read[layer] += fetched * instruction.BEATS * BEAT
        if isinstance(instruction, Load | Store):
            traffic = read if isinstance(instruction, Load) else written
            traffic[layer] += instruction.rows * instruction.beats * BEAT
        else:
            is_job = isinstance(instruction, Job)
            end = timeline.last_step + 1 if is_job else start + FINISHING_CLOCKS
            clocks[layer] += end - counted
            turns.append((layer, end - counted))
            counted = end
    macs = program.network.layer_macs
    layers = (
        LayerCost(name, clocks[index], read[index], written[index], mapping, macs[index])
        for index, (name, mapping) in enumerate(program.layers)
    )
    return Prediction(counted, tuple(layers), tuple(turns), partial(_cold_clocks, program, memory))


def _cold_clocks(program: Program, memory: Memory) -> int:
    return Timeline(program.hardware, program.header, memory, cold=True).run(program.instructions)
