"""Say whether the scheduler or the RTL is to blame for a wrong result, and where.

The instruction model stands between the two. Where it differs from the network's model the program
is wrong, and where it differs from the RTL the RTL is.
"""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from digital_neuron.sim.replay import LISTING_FILE, Replay
from digital_neuron.sim.trace import Finding, Trace, blame_rtl, clock_of
from dn_models import inference
from dn_models.execution import Place, ProgramError, Write, listing
from dn_models.execution.doubt import cause_of
from dn_models.isa import End
from dn_models.network import Network

if TYPE_CHECKING:
    from digital_neuron.schedule import Program

_SCHEDULER = "scheduler"


def diagnose(network: Network, program: "Program", x: NDArray[np.uint8]) -> str:
    """Run one sample (H, W, C) again, cold and warm, and say what went wrong in a few lines."""
    sample = program.pack_input(x[None]).tobytes()
    sizes = (program.output_bytes, program.scratch_bytes)
    replay = Replay(program.hardware, program.image, sample, *sizes, program.memory.latency)
    try:
        findings = (blame(network, program, x, *run) for run in replay.runs())
        finding = next((each for each in findings if each), None)
    except ProgramError as error:
        return f"the {_SCHEDULER} is at fault: {error}"
    if finding is None:
        return "alone, this sample gives the right result: the fault needs the samples before it"
    folder = replay.save(finding, program_listing(program))
    command = shlex.join([sys.executable, "-m", "digital_neuron.sim.replay", str(folder)])
    return f"{finding}\n  listing: {folder / LISTING_FILE}\n  replay with a waveform: {command}"


def blame(
    network: Network,
    program: "Program",
    x: NDArray[np.uint8],
    writes: Sequence[Write],
    trace: Trace,
    bases: Mapping[Place, int],
) -> Finding | None:
    """Judge one run from the instruction model's `writes` and the RTL's `trace`."""
    finding = _blame_scheduler(network, program, x, writes, trace)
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
    network: Network,
    program: "Program",
    x: NDArray[np.uint8],
    writes: Sequence[Write],
    trace: Trace,
) -> Finding | None:
    """If an output is wrong, the first instruction to give a value that the network does not."""
    outputs = inference.run_outputs(network, x[None])
    stores = [write for write in writes if write.place == Place.OUTPUT]
    placed = zip(outputs, program.output_offsets, program.output_layouts, strict=True)
    for output, offset, layout in placed:
        due = _bytes(offset + layout.offsets().ravel(), output.ravel())
        if outcome := _compare(stores, *due, writes, trace):
            return next(_wrong_jobs(program, x, writes, trace), outcome)
    return None


def _wrong_jobs(
    program: "Program", x: NDArray[np.uint8], writes: Sequence[Write], trace: Trace
) -> Iterator[Finding]:
    tensors = [x[None]]
    for layer in program.network.layers:
        tensors.append(inference.run_layer(layer, [tensors[i] for i in layer.inputs]))
    numbers = {pc: number for number, pc in enumerate(_body_pcs(program))}
    hardware = program.hardware
    for write in writes:
        if write.pc in numbers and (meant := program.results(numbers[write.pc])):
            tensor, addresses, elements = meant
            addresses, values = _bytes(addresses.ravel(), tensors[tensor].ravel()[elements.ravel()])
            size = hardware.out_bytes if write.place == Place.OUTBOUND else hardware.fmap_bytes
            if finding := _compare([write], addresses % size, values, writes, trace):
                yield finding


def _bytes(addresses: NDArray, values: NDArray) -> tuple[NDArray, NDArray[np.uint8]]:
    """A 32-bit sum is four bytes, the lowest first."""
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).view(np.uint8)
    return (addresses[:, None] + np.arange(values.itemsize)).ravel(), data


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
