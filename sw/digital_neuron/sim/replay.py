"""Run a saved mismatch again, with a waveform of the clocks round its first wrong write."""

import argparse
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim.cache import cache_folder, digest
from digital_neuron.sim.children import scratch_folder
from digital_neuron.sim.machine import Machine
from digital_neuron.sim.modelled import ModelledHost
from digital_neuron.sim.run import Host, start_machine
from digital_neuron.sim.trace import Finding, Trace, TraceFile, blame_rtl
from dn_models.execution import Place, ProgramError, Write
from dn_models.execution.nest import Nest
from dn_models.geometry import Hardware, ceil_div
from dn_models.isa import Job
from dn_models.registers import Register

LISTING_FILE = "program.lst"
WAVES_FILE = "waves.vcd"
_FACTS_FILE = "mismatch.json"
_CLOCKS_BEFORE, _CLOCKS_AFTER = 100, 20
_HARNESS_PERIOD = 2
_USUAL_LATENCY = 16
_BUFFERS = (Place.OUTPUT, Place.SCRATCH)


def stretch(clock: int) -> range:
    """The clocks worth looking at, for something that went wrong on this one."""
    return range(max(clock - _CLOCKS_BEFORE, 0), clock + _CLOCKS_AFTER + 1)


@contextmanager
def traced_machine(
    hardware: Hardware,
    plusargs: Sequence[str] = (),
    waves: tuple[Path, range] | None = None,
    **options: Any,
) -> Iterator[tuple[Machine, TraceFile]]:
    """`start_machine` with the probe on. `waves` is a file, and the clocks to keep in it."""
    with scratch_folder() as folder:
        path = folder / "trace.txt"
        path.touch()
        trace = TraceFile(path, _HARNESS_PERIOD)
        arguments = [*plusargs, f"+trace={path}"]
        if waves:
            arguments += [f"+first_wave={waves[1][0]}", f"+last_wave={waves[1][-1]}"]
        file = waves[0] if waves else None
        with start_machine(hardware.parameters, plusargs=arguments, waves=file, **options) as chip:
            yield chip, trace


def patience(writes: Sequence[Write], hardware: Hardware) -> int:
    """Clocks after which a run that makes these writes has hung, however the memory stalls."""
    jobs = (each.instruction for each in writes if isinstance(each.instruction, Job))
    moved = sum(len(write.values) for write in writes)
    return 20_000 + 200 * len(writes) + 4 * moved + sum(Nest(j, hardware).clocks for j in jobs)


@dataclass(frozen=True)
class Replay:
    """All that it takes to run some samples again."""

    hardware: Hardware
    image: bytes
    samples: Sequence[bytes]
    output_bytes: int
    scratch_bytes: int
    state_bytes: int
    latency: int

    def runs(self, **options: Any) -> Iterator[tuple[list[Write], Trace, dict[Place, int]]]:
        """For each sample: the model's writes, the RTL's, and where the buffers are."""
        model = ModelledHost(self.hardware, self.image, self.state_bytes)
        with traced_machine(self.hardware, latency=self.latency, **options) as (machine, trace):
            sizes = (len(self.samples[0]), self.output_bytes, self.scratch_bytes)
            host = Host(machine, self.image, *sizes)
            bases = {place: host.addresses[Register[place.name]] for place in _BUFFERS}
            for step, sample in enumerate(self.samples):
                writes: list[Write] = []
                model.infer(sample, step == 0, writes.append)
                limit = patience(writes, self.hardware) * ceil_div(self.latency, _USUAL_LATENCY)
                # A run that hangs is judged by the first write that it lacks.
                with suppress(CheckError):
                    host.infer(sample, limit, counted=False, reset=step == 0)
                yield writes, trace.take(), bases

    def save(self, finding: Finding, listing: str) -> Path:
        """Into a folder of the cache, which is returned."""
        facts = {
            "hardware": asdict(self.hardware),
            "sizes": [self.output_bytes, self.scratch_bytes, self.state_bytes],
            "sample_bytes": len(self.samples[0]),
            "latency": self.latency,
            "finding": str(finding),
            "clock": finding.clock,
        }
        folder = cache_folder() / "mismatches" / digest(self.image, *self.samples, str(finding))
        write_atomically(folder / "image.bin", self.image)
        write_atomically(folder / "input.bin", b"".join(self.samples))
        write_atomically(folder / LISTING_FILE, listing)
        write_atomically(folder / _FACTS_FILE, json.dumps(facts, indent=2) + "\n")
        return folder


def _replay(folder: Path) -> None:
    try:
        facts = json.loads((folder / _FACTS_FILE).read_text(encoding="utf-8"))
        image, inputs = ((folder / name).read_bytes() for name in ("image.bin", "input.bin"))
        size = facts["sample_bytes"]
        samples = [inputs[at : at + size] for at in range(0, len(inputs), size)]
        settings = (*facts["sizes"], facts["latency"])
        replay = Replay(Hardware(**facts["hardware"]), image, samples, *settings)
        clocks, said = stretch(int(facts["clock"] or 0)), facts["finding"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"{folder}: is not a saved mismatch: {error}") from error
    print(f"Saved: {said}")
    runs = replay.runs(waves=(folder / WAVES_FILE, clocks))
    findings = [each for run in runs if (each := blame_rtl(*run, replay.hardware))]
    print(f"Now: {findings[0] if findings else 'the RTL does what the program says'}")
    print(f"Waveform of clocks {clocks[0]} to {clocks[-1]}: {folder / WAVES_FILE}")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="digital_neuron.sim.replay", description=__doc__)
    parser.add_argument("folder", type=Path, help="as printed with the mismatch")
    try:
        _replay(parser.parse_args(argv).folder)
    except (UserError, CheckError, ProgramError) as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return 1 if isinstance(error, CheckError) else 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
