"""A program, and the steps that make one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.errors import UserError
from digital_neuron.schedule.coefficients import Coefficients
from digital_neuron.schedule.emitter import Emitter
from digital_neuron.schedule.hardware import BEAT, Hardware, round_up
from digital_neuron.schedule.hazards import Task
from digital_neuron.schedule.isa import End, Header, Instruction, Load, Region
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.mapping import Goal, Mapped, map_stage
from digital_neuron.schedule.ordering import in_order
from digital_neuron.schedule.placement import Placement, place
from digital_neuron.schedule.planner import Planner
from digital_neuron.schedule.timeline import Timeline
from digital_neuron.schedule.walks import MAX_SWEEP_STRIDE
from dn_models.network import Conv, Network

Mode = Literal["fast", "paper"]
REFERENCE_LATENCY = 16
_WORTH_TUNING = 500_000
"""An option saves a few thousand clocks at most. A longer program is not made again for that."""


@dataclass(frozen=True, eq=False)
class Program:
    """What a host puts in memory to run a network, and how to lay its input and read its output."""

    hardware: Hardware
    image: bytes
    """The header, the instructions, then the coefficients. It runs from any address."""
    input_layout: Layout
    output_layouts: tuple[Layout, ...]
    output_offsets: tuple[int, ...]
    """Where each of the network's outputs starts in the output buffer."""
    scratch_bytes: int
    header: Header
    instructions: tuple[Instruction, ...]
    """The set-up, which a warm run skips, and then the body."""
    owners: tuple[int, ...]
    """The layer that each instruction of the body works for."""
    layers: tuple[tuple[str, str], ...]
    """Each layer's name, and a few words on its mapping."""

    @property
    def body(self) -> tuple[Instruction, ...]:
        return self.instructions[-len(self.owners) :]

    @property
    def input_bytes(self) -> int:
        return _occupied(self.input_layout)

    @property
    def output_layout(self) -> Layout:
        """The first output's."""
        return self.output_layouts[0]

    @property
    def output_bytes(self) -> int:
        return max(start + _occupied(layout) for start, layout in self._outputs)

    @property
    def _outputs(self) -> list[tuple[int, Layout]]:
        return list(zip(self.output_offsets, self.output_layouts, strict=True))

    @cached_property
    def _input_offsets(self) -> NDArray[np.int64]:
        return self.input_layout.offsets()

    @cached_property
    def _output_indices(self) -> list[NDArray[np.int64]]:
        return [(at + layout.offsets()) // layout.element_bytes for at, layout in self._outputs]

    def pack_input(self, samples: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(samples, height, width, channels) to the input buffer of each."""
        buffers = np.zeros((len(samples), self.input_bytes), np.uint8)
        buffers[:, self._input_offsets] = samples
        return buffers

    def unpack_outputs(self, buffers: NDArray[np.uint8]) -> tuple[NDArray[np.integer], ...]:
        """The output buffer of each sample to (samples, height, width, channels) of each output."""
        packed = np.ascontiguousarray(buffers)
        return tuple(
            packed.view("<i4" if layout.element_bytes == 4 else "u1")[:, indices]
            for layout, indices in zip(self.output_layouts, self._output_indices, strict=True)
        )

    def unpack_output(self, buffers: NDArray[np.uint8]) -> NDArray[np.integer]:
        """The first output alone."""
        return self.unpack_outputs(buffers)[0]


def schedule(network: Network, hardware: Hardware | None = None, mode: Mode = "fast") -> Program:
    """Make the program. In mode "paper", convolutions use only the paper's six cases."""
    hardware = hardware or Hardware(network.weight_bits)
    if hardware.weight_bits != network.weight_bits:
        raise UserError(
            f"the network has {network.weight_bits}-bit weights,"
            f" but the hardware has {hardware.weight_bits}-bit"
        )
    stages, placement = _mapped(network, hardware, mode)
    coefficients = Coefficients(stages, hardware)
    best = _draft(network, stages, placement, coefficients, hardware, _Options())
    for option in _Options._fields if best.clocks < _WORTH_TUNING else ():
        options = best.options._replace(**{option: True})
        if not (option == "keep_weights" and coefficients.weights.resident):
            other = _draft(network, stages, placement, coefficients, hardware, options)
            best = min(best, other, key=lambda draft: draft.clocks)

    header, tasks = best.header, best.tasks
    instructions = [replace(load, offset=load.offset + header.length) for load in best.setup]
    mappings = ["fused"] * len(network.layers)
    for mapped in stages:
        mappings[mapped.stage.layer] = str(mapped)
    # In a cold run, the body begins when the set-up is done.
    first, *rest = (task.instruction for task in tasks)
    stream = (*instructions, replace(first, wait_loads=0), *rest)
    return Program(
        hardware=hardware,
        image=b"".join(record.encode() for record in (header, *stream)) + coefficients.data,
        input_layout=placement.homes[0].layout,
        output_layouts=(placement.homes[len(network.layers)].layout,),
        output_offsets=(0,),
        scratch_bytes=placement.scratch_bytes,
        header=header,
        instructions=stream,
        owners=tuple(task.layer for task in tasks),
        layers=tuple(zip((layer.name for layer in network.layers), mappings, strict=True)),
    )


class _Options(NamedTuple):
    """What helps some networks and hurts others. Each is tried in turn on the clock model."""

    keep_weights: bool = False
    ease_in: bool = False
    ease_out: bool = False


class _Draft(NamedTuple):
    options: _Options
    header: Header
    setup: list[Load]
    tasks: list[Task]
    clocks: int


def _draft(
    network: Network,
    stages: list[Mapped],
    placement: Placement,
    coefficients: Coefficients,
    hardware: Hardware,
    options: _Options,
) -> _Draft:
    coefficients.clear(options.keep_weights)
    emitter = Emitter(placement, coefficients, hardware)
    for mapped, staging in zip(stages, placement.staging, strict=True):
        ease_in = options.ease_in and mapped is stages[0]
        try:
            emitter.stage(mapped, staging, ease_in, options.ease_out and mapped is stages[-1])
        except UserError as error:
            name = network.layers[mapped.stage.layer].name
            raise UserError(f"layer {name!r} cannot be scheduled: {error}") from error

    queues, setup = emitter.tasks.queues, coefficients.setup
    body = 1 + len(setup)
    length = body + sum(task.instruction.BEATS for queue in queues for task in queue) + End.BEATS
    placed = [[_placed(task, length) for task in queue] for queue in queues]
    timeline = Timeline(hardware, body, length, REFERENCE_LATENCY, contention=False)
    tasks = [*in_order(placed, timeline), Task(End(), stages[-1].stage.layer, ())]
    header = Header(config=hardware.config, body=body, length=length)
    return _Draft(options, header, setup, tasks, timeline.earliest(End()))


def _mapped(network: Network, hardware: Hardware, mode: Mode) -> tuple[list[Mapped], Placement]:
    """Map for speed alone. If the weights then do not fit, map again and count their loads too."""
    planner = Planner(network)
    paper = frozenset(_convolutions(network) if mode == "paper" else ())
    for streaming in (False, True):
        goal = Goal(hardware, paper, streaming)
        stages, layouts = planner.plan(goal)
        placement = place(stages, layouts, hardware)
        layouts = {tensor: home.layout for tensor, home in placement.homes.items()}
        mapped = [map_stage(stage, layouts, goal) for stage in stages]
        if sum(stage.weight_rows for stage in mapped) <= hardware.w_rows:
            break
    return mapped, placement


def _convolutions(network: Network) -> Iterable[int]:
    """The layers that can sweep. Others, such as dense ones, have one mapping in either mode."""
    for index, layer in enumerate(network.layers):
        moves = network.shapes[index + 1][:2] != (1, 1)
        if isinstance(layer, Conv) and moves and layer.window.stride[0] <= MAX_SWEEP_STRIDE:
            yield index


def _placed(task: Task, length: int) -> Task:
    """The coefficients follow the instructions, whose length was not known until now."""
    load = task.instruction
    if isinstance(load, Load) and load.region == Region.IMAGE:
        return replace(task, instruction=replace(load, offset=load.offset + length))
    return task


def _occupied(layout: Layout) -> int:
    """Bytes up to the end of the last row, in whole beats."""
    return round_up(
        (layout.planes - 1) * layout.plane_pitch + layout.shape[0] * layout.row_pitch, BEAT
    )
