"""A program's clocks and memory traffic, worked out without simulating it."""

from dataclasses import dataclass

from digital_neuron.schedule.hardware import BEAT
from digital_neuron.schedule.isa import Job, Load, Store
from digital_neuron.schedule.program import REFERENCE_LATENCY, Program
from digital_neuron.schedule.timeline import Timeline

_FINISHING_CLOCKS = 2  # END's own, and the one in which the run finishes


@dataclass(frozen=True)
class LayerCost:
    """A layer's clocks run from the last step of the layer before to its own last step."""

    name: str
    clocks: int
    read_bytes: int
    written_bytes: int
    mapping: str


@dataclass(frozen=True)
class Prediction:
    """One inference, with resident weights already loaded. The layers' clocks add up to it."""

    clocks: int
    layers: tuple[LayerCost, ...]


def predict(program: Program, latency: int = REFERENCE_LATENCY) -> Prediction:
    """What the CLOCKS register will read, on a memory that answers after `latency` clocks."""
    header = program.header
    timeline = Timeline(program.hardware, header.body, header.length, latency, contention=True)
    clocks, read, written = ([0] * len(program.layers) for _ in range(3))
    counted = 0
    for instruction, layer in zip(program.body, program.owners, strict=True):
        start = timeline.dispatch(instruction)
        if isinstance(instruction, Load | Store):
            traffic = read if isinstance(instruction, Load) else written
            traffic[layer] += instruction.rows * instruction.beats * BEAT
        else:
            end = (
                timeline.last_step + 1
                if isinstance(instruction, Job)
                else start + _FINISHING_CLOCKS
            )
            clocks[layer] += end - counted
            counted = end
    layers = (
        LayerCost(name, clocks[index], read[index], written[index], mapping)
        for index, (name, mapping) in enumerate(program.layers)
    )
    return Prediction(counted, tuple(layers))
