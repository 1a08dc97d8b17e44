"""Where a run's four buffers lie in memory, and the guard bytes round them."""

from dataclasses import dataclass

from numpy.random import Generator

from dn_models.registers import Register
from dn_tb.base.corners import pick
from dn_tb.system.env.axi_protocol import BEAT_BYTES, PAGE_BYTES
from dn_tb.system.env.memory_agent import Storage

QUARTER = 2**30
_GUARD_BYTES = 64
_MOST_GUARDED = 2**16


@dataclass(frozen=True)
class Placement:
    image: range
    input: range
    output: range
    scratch: range

    @property
    def registers(self) -> dict[Register, int]:
        return {
            Register.PROGRAM: self.image.start,
            Register.INPUT: self.input.start,
            Register.OUTPUT: self.output.start,
            Register.OUTPUT_SIZE: len(self.output),
            Register.SCRATCH: self.scratch.start,
            Register.SCRATCH_SIZE: len(self.scratch),
        }

    def guarded(self, storage: Storage) -> dict[int, bytes]:
        """What no run may change, by address: the image, the input, and each side of the rest."""
        spans = [(span.start, min(len(span), _MOST_GUARDED)) for span in (self.image, self.input)]
        for span in (self.output, self.scratch):
            spans += [(span.start - _GUARD_BYTES, _GUARD_BYTES), (span.stop, _GUARD_BYTES)]
        return {address: storage.load(address, length) for address, length in spans}


def place(rng: Generator, *sizes: int) -> Placement:
    """Each buffer gets a quarter of memory, and often begins just short of a 4 KB boundary."""
    spans = []
    for quarter, size in zip(rng.permutation(4).tolist(), sizes, strict=True):
        beats = -(-size // BEAT_BYTES)
        page = int(rng.integers(2, (QUARTER - size) // PAGE_BYTES - 1))
        early = pick(rng, (0, 1, int(rng.integers(256)), int(rng.integers(min(beats, 255) + 1))))
        start = quarter * QUARTER + page * PAGE_BYTES - early * BEAT_BYTES
        spans.append(range(start, start + beats * BEAT_BYTES))
    return Placement(*spans)
