"""Networks with their programs, small enough for a bench that runs Python on every beat."""

from dataclasses import dataclass, fields, replace
from math import prod
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from digital_neuron.artifact import dnn_file
from digital_neuron.schedule import Program, StatePlace, predict, schedule
from dn_models.geometry import (
    BEAT,
    MAX_NTS,
    NT_ELEMENTS,
    TABLE_BEAT_CLOCKS,
    TABLES,
    Hardware,
    ceil_div,
)
from dn_models.isa import Instruction, Job, Store, Target, Transfer
from dn_models.network import AveragePool, Conv, MaxPool, Network
from dn_tb.programs.fields import with_noise
from dn_tb.random_layers import random_network
from dn_tb.stimulus import scope

_ATTEMPTS = 100
_MOST_CLOCKS = 6000
_LINE = MAX_NTS * NT_ELEMENTS
_LOCAL_BEATS = 2**14
_PARAM_ROWS = 2**10


@dataclass(frozen=True)
class Workload:
    """A network and a program made from it."""

    network: Network
    program: Program

    def clocks(self, warm: bool) -> int:
        """Roughly, on a memory that never stalls."""
        prediction = predict(self.program, latency=2)
        return prediction.clocks if warm else prediction.cold_clocks


def workload(
    network: Network, hardware: Hardware, paper: bool = False, state: StatePlace = "chip"
) -> Workload:
    return Workload(network, schedule(network, hardware, "paper" if paper else "fast", state=state))


def read_workload(path: str | Path, hardware: Hardware) -> Workload:
    """The accelerator's part of a .dnn file."""
    return workload(dnn_file.load(Path(path)).network, hardware)


def random_workload(
    rng: Generator, hardware: Hardware, clocks: int, state: StatePlace = "chip"
) -> Workload:
    """A random network, in either mode, whose cold run takes about so many clocks or less.

    If the constraints allow none that is so quick, it takes longer. Any state is in that place.
    """
    paper = bool(rng.random() < 0.25)
    layers, size = (2, 5) if clocks < 500 else (3, 10)
    for limit in (clocks, 2 * clocks, 4 * clocks, _MOST_CLOCKS):
        for _ in range(_ATTEMPTS):
            network = random_network(rng, hardware.weight_bits, layers, size)
            # Scheduling is the slow part, so first turn away what cannot be quick enough.
            if _guess_clocks(network, hardware, paper) <= limit:
                drawn = workload(network, hardware, paper, state)
                is_placed = state == "memory" or not drawn.program.state_bytes
                if is_placed and drawn.clocks(warm=False) <= 1.5 * limit:
                    return drawn
    detail = f"on a pyuvm bench a run may take {_MOST_CLOCKS} clocks; try TEST=drawn_networks"
    raise scope.shortfall("every network was too slow", detail)


def _guess_clocks(network: Network, hardware: Hardware, paper: bool) -> float:
    """From the rows of weights that each layer might take, to load and to step through."""
    total = sum(prod(shape) for shape in (network.shapes[0], network.shapes[-1])) / 8
    for layer, (height, width, filters) in zip(network.layers, network.shapes[1:], strict=True):
        rows = ceil_div(filters, 24) * len(layer.inputs)
        if isinstance(layer, Conv):
            _, down, across, depth = layer.weights.shape
            rows *= (
                ceil_div(down * across, 25) if depth == 1 else down * ceil_div(across * depth, 25)
            )
            rows = filters * ceil_div(down * across * depth, 200) if paper else rows
        taps = prod(layer.window.kernel) if isinstance(layer, MaxPool | AveragePool) else 1
        table = getattr(getattr(layer, "requant", None), "table", None) is not None
        total += (
            rows * (hardware.weight_beats + height * width * taps)
            + table * hardware.table_beats * TABLE_BEAT_CLOCKS
        )
    return total


def relocated(rng: Generator, original: Workload) -> Workload:
    """The same computation at random places in each on-chip memory, with noise in unused fields.

    On-chip addresses wrap, so the result must not change. This takes a small network through the
    address bits, and across the ends of memories, that otherwise only a large one would reach.
    """
    program = original.program
    moves = _Moves(rng, program.hardware)
    stream = tuple(with_noise(rng, moves.apply(each)) for each in program.instructions)
    code = b"".join(record.encode() for record in (program.header, *stream))
    image = code + program.image[len(code) :]
    kept = {field.name: getattr(program, field.name) for field in fields(program)}
    moved = replace(_Relocated(**kept, moves=moves), image=image, instructions=stream)
    return Workload(original.network, moved)


class _Moves:
    def __init__(self, rng: Generator, hardware: Hardware) -> None:
        self._rng, self._w_rows = rng, hardware.w_rows
        self._features = self._near_the_end(_LOCAL_BEATS * BEAT // _LINE) * _LINE
        self._outbound = self._near_the_end(_LOCAL_BEATS * BEAT // _LINE) * _LINE
        self._weights = self._near_the_end(hardware.w_rows)
        self._params = self._near_the_end(_PARAM_ROWS)

    def _near_the_end(self, size: int) -> int:
        return size - int(self._rng.integers(1, 5 if self._rng.random() < 0.25 else size + 1))

    def apply(self, instruction: Instruction) -> Instruction:
        match instruction:
            case Job():
                return self._job(instruction)
            case Transfer():
                return replace(instruction, local=self._local(instruction))
        return instruction

    def _local(self, transfer: Transfer) -> int:
        if isinstance(transfer, Store):
            return (transfer.local + self._outbound // BEAT) % _LOCAL_BEATS
        if transfer.target == Target.WEIGHTS:
            return (transfer.local + self._weights) % self._w_rows
        step = {
            Target.FEATURES: self._features // BEAT,
            Target.PARAMS: self._params,
            Target.TABLE: TABLES * int(self._rng.integers(_LOCAL_BEATS)),
        }[Target(transfer.target)]
        return (transfer.local + step) % _LOCAL_BEATS

    def _job(self, job: Job) -> Job:
        return replace(
            job,
            base=job.base + self._features,
            out_base=job.out_base + self.of_results(job),
            w_row=(job.w_row + self._weights) % self._w_rows,
            param_row=(job.param_row + self._params) % _PARAM_ROWS,
        )

    def of_results(self, job: Job) -> int:
        return self._outbound if job.outbound else self._features


@dataclass(frozen=True, eq=False)
class _Relocated(Program):
    moves: _Moves

    def results(self, index: int) -> tuple[int, NDArray[np.int64], NDArray[np.int64]] | None:
        meant, job = super().results(index), self.body[index]
        if meant is None or not isinstance(job, Job):
            return None
        tensor, addresses, elements = meant
        return tensor, addresses + self.moves.of_results(job), elements
