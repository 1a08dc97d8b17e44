"""Check what the default firmware printed against the model, and sum up its clocks."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from digital_neuron.messages.errors import CheckError
from dn_models import inference
from dn_tools.soc.workload import Workload

_RESULT = re.compile(
    r"(?P<way>packed|in place): class (?P<best>\d+) total (?P<total>\d+) "
    r"accelerator (?P<accelerator>\d+) output (?P<output>[0-9a-f]+)"
)


@dataclass(frozen=True)
class Measured:
    """A run mismatches if any element of any output does, or its class.

    Clocks are medians over the samples, but `most_total_clocks` is the slowest sample's.
    `in_place_clocks` is the total without packing, for a sample that needs none.
    """

    samples: int
    mismatches: int
    accelerator_clocks: int
    total_clocks: int
    most_total_clocks: int
    in_place_clocks: int | None


def measure(workload: Workload, lines: Iterable[str]) -> Measured:
    """Lines that are not results are passed on to standard output."""
    runs: dict[str, list[re.Match[str]]] = {"packed": [], "in place": []}
    for line in lines:
        if run := _RESULT.fullmatch(line):
            runs[run["way"]].append(run)
        else:
            print(line)
    packed, in_place, samples = runs["packed"], runs["in place"], workload.samples
    if len(packed) != len(samples):
        raise CheckError(f"the firmware gave {len(packed)} results for {len(samples)} samples")
    given = np.concatenate([samples, samples[:1].repeat(len(in_place), axis=0)])
    totals = [int(run["total"]) for run in packed]
    return Measured(
        samples=len(samples),
        mismatches=_mismatches(workload, given, packed + in_place),
        accelerator_clocks=median_high(int(run["accelerator"]) for run in packed),
        total_clocks=median_high(totals),
        most_total_clocks=max(totals),
        in_place_clocks=median_high(int(run["total"]) for run in in_place) if in_place else None,
    )


def _mismatches(workload: Workload, samples: np.ndarray, runs: list[re.Match[str]]) -> int:
    compiled, count = workload.compiled, len(samples)
    expected = inference.run_outputs(compiled.network, *compiled.send(workload.inputs(samples)))
    order, decoded = compiled.heads[0].order, compiled.heads[0].encoding.decode(expected[0])
    scores = np.empty((count, order.size), np.float32)
    scores[:, order] = decoded.reshape(count, -1)
    is_wrong = scores.argmax(axis=1) != [int(run["best"]) for run in runs]
    buffers = np.array([np.frombuffer(bytes.fromhex(run["output"]), np.uint8) for run in runs])
    for found, right in zip(workload.program.unpack_outputs(buffers), expected, strict=True):
        is_wrong |= (found != right).reshape(count, -1).any(axis=1)
    return int(is_wrong.sum())
