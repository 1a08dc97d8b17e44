"""Say whether the scheduler or the RTL is to blame for a wrong result, and where.

The instruction model stands between the two. Where it differs from the network's model the program
is wrong, and where it differs from the RTL the RTL is.
"""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digital_neuron.sim.replay import LISTING_FILE, Replay
from digital_neuron.sim.run import Samples
from digital_neuron.sim.trace import Finding, Trace, blame_rtl, clock_of
from dn_models import inference
from dn_models.execution import Place, ProgramError, Write, listing
from dn_models.execution.doubt import cause_of
from dn_models.isa import End, Job
from dn_models.network import Network

if TYPE_CHECKING:
    from digital_neuron.schedule import Program

_SCHEDULER = "scheduler"


class Due(NamedTuple):
    """What the network's model makes of one sample. `given` has the inputs and state, by tensor."""

    given: dict[int, NDArray[np.integer]]
    outputs: tuple[NDArray[np.integer], ...]


def take_step(stream: inference.Stream, *sample: NDArray[np.integer]) -> Due:
    """`sample` has (H, W, C) of each input."""
    inputs = [each[None] for each in sample]
    given = stream.state | dict(zip(stream.network.inputs, inputs, strict=True))
    return Due(given, stream.run(*inputs))


def diagnose(network: Network, program: "Program", x: Samples) -> str:
    """Run one sample (H, W, C) again, cold and warm, and say what went wrong in a few lines.

    Or `x` is a list of (steps, H, W, C) for each input: a stream, from its start to the wrong step.
    """
    inputs = [x[None]] if isinstance(x, np.ndarray) else x
    if len(inputs[0]) == 1:
        inputs = [each.repeat(2, axis=0) for each in inputs]
    samples = [sample.tobytes() for sample in program.pack_input(*inputs)]
    sizes = (program.output_bytes, program.scratch_bytes, program.state_bytes)
    replay = Replay(program.hardware, program.image, samples, *sizes, program.memory.latency)
    stream = inference.Stream(network)
    steps = (take_step(stream, *each) for each in zip(*inputs, strict=True))
    try:
        each_run = zip(steps, replay.runs(), strict=True)
        findings = (blame(program, step, *run) for step, run in each_run)
        finding = next((each for each in findings if each), None)
    except ProgramError as error:
        return f"the {_SCHEDULER} is at fault: {error}"
    if finding is None:
        return "alone, this sample gives the right result: the fault needs the samples before it"
    folder = replay.save(finding, program_listing(program))
    command = shlex.join([sys.executable, "-m", "digital_neuron.sim.replay", str(folder)])
    return f"{finding}\n  listing: {folder / LISTING_FILE}\n  replay with a waveform: {command}"


def blame(
    program: "Program",
    due: Due,
    writes: Sequence[Write],
    trace: Trace,
    bases: Mapping[Place, int],
) -> Finding | None:
    """Judge one run from the instruction model's `writes` and the RTL's `trace`."""
    finding = _blame_scheduler(program, due, writes, trace)
    finding = finding or blame_rtl(writes, trace, bases, program.hardware)
    return finding and replace(finding, layer=layer_names(program).get(finding.pc, ""))


def layer_names(program: "Program") -> dict[int, str]:
    """The layer that each instruction of the body works for, by PC."""
    owners = zip(_body_pcs(program), program.owners, strict=True)
    return {pc: program.layers[owner][0] for pc, owner in owners}


def program_listing(program: "Program") -> str:
    """Every instruction, under the name and the mapping of its layer."""
    notes, last = {}, None
    for pc, owner in zip(_body_pcs(program), program.owners, strict=True):
        if owner != last:
            notes[pc], last = "{!r}: {}".format(*program.layers[owner]), owner
    return listing(program.image, program.hardware, notes)


def _body_pcs(program: "Program") -> list[int]:
    lengths = (instruction.BEATS for instruction in program.body[:-1])
    return list(accumulate(lengths, initial=program.header.body))


def _blame_scheduler(
    program: "Program", due: Due, writes: Sequence[Write], trace: Trace
) -> Finding | None:
    """If an output is wrong, the first instruction to give a value that the network does not."""
    stores = [write for write in writes if write.place == Place.OUTPUT]
    placed = zip(due.outputs, program.output_offsets, program.output_layouts, strict=True)
    for output, offset, layout in placed:
        wanted = _bytes(offset + layout.offsets().ravel(), output.ravel())
        if outcome := _compare(stores, *wanted, writes, trace):
            return next(_wrong_jobs(program, due, writes, trace), outcome)
    return None


def _wrong_jobs(
    program: "Program", due: Due, writes: Sequence[Write], trace: Trace
) -> Iterator[Finding]:
    tensors = dict(due.given)
    for tensor, layer in enumerate(program.network.layers, 1):
        if tensor not in tensors:
            tensors[tensor] = inference.run_layer(layer, [tensors[i] for i in layer.inputs])
    numbers = {pc: number for number, pc in enumerate(_body_pcs(program))}
    hardware = program.hardware
    for write in writes:
        if write.pc in numbers and (meant := program.results(numbers[write.pc])):
            tensor, addresses, elements = meant
            job, results = write.instruction, tensors[tensor].ravel()[elements.ravel()]
            apart = job.plane_step if isinstance(job, Job) and job.planes else 1
            addresses, values = _bytes(addresses.ravel(), results, apart)
            size = hardware.out_bytes if write.place == Place.OUTBOUND else hardware.fmap_bytes
            if finding := _compare([write], addresses % size, values, writes, trace):
                yield finding


def _bytes(
    addresses: NDArray, values: NDArray, apart: int = 1
) -> tuple[NDArray, NDArray[np.uint8]]:
    """A wider value is several bytes, the lowest first."""
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).view(np.uint8)
    return (addresses[:, None] + apart * np.arange(values.itemsize)).ravel(), data


def _compare(
    suspects: Sequence[Write],
    addresses: NDArray,
    due: NDArray[np.uint8],
    writes: Sequence[Write],
    trace: Trace,
) -> Finding | None:
    """What `suspects`, which all write one memory, leave at these addresses against what is due."""
    if not suspects:
        return Finding(_SCHEDULER, 0, End(), "no STORE writes the output buffer", None)
    written, values, doubts = (
        np.concatenate([getattr(write, name) for write in suspects])
        for name in ("addresses", "values", "doubts")
    )
    last = np.full(max(written.max(initial=0), addresses.max(initial=0)) + 1, -1)
    last[written] = np.arange(len(written))
    found = last[addresses]
    if (found < 0).any():
        index, write = int(found.argmin()), suspects[-1]
        what = f"{write.place.at(addresses[index])}: the network's model gives {due[index]}"
        what += ", the program writes nothing"
        return Finding(_SCHEDULER, write.pc, write.instruction, what, None)
    wrong = np.flatnonzero((values[found] != due) | (doubts[found] != 0))
    if not len(wrong):
        return None
    index = wrong[found[wrong].argmin()]
    byte, code = int(found[index]), doubts[found[index]]
    given = f"no defined value, because {cause_of(code)}" if code else values[byte]
    for write in suspects:
        if byte < len(write.values):
            break
        byte -= len(write.values)
    what = f"{write.place.at(addresses[index])}: the network's model gives {due[index]}"
    clock = clock_of(trace, writes, write, byte)
    return Finding(_SCHEDULER, write.pc, write.instruction, f"{what}, the program {given}", clock)
