"""Programs that no network stands behind: assembled, random and damaged."""

from dataclasses import fields, replace
from typing import Any, TypeVar

from numpy.random import Generator

from dn_models import isa
from dn_models.execution.fetch import instructions
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import End, Header, Instruction, Job, Load, Region, Store, Target
from dn_tb.base.corners import pick
from dn_tb.programs.fields import LOOP_STEPS, without_noise

Kind = TypeVar("Kind", bound=Instruction)

LOOPS = tuple(LOOP_STEPS)


def assemble(hardware: Hardware, *instructions: Instruction, **header: int) -> bytes:
    """A header and the instructions, with no set-up. `header` overrides the header's fields."""
    length = 1 + sum(instruction.BEATS for instruction in instructions)
    first = replace(Header(config=hardware.config, body=1, length=length), **header)
    return b"".join(record.encode() for record in (first, *instructions))


def quietened(image: bytes, hardware: Hardware) -> bytes:
    """The same program with nothing in the fields that its legal instructions do not use."""
    data = bytearray(image)
    whole = instructions(lambda at, n: image[at : at + n], hardware, warm=False, reset=True)
    for pc, instruction, flaw in whole:
        if not flaw:
            data[pc * BEAT : (pc + instruction.BEATS) * BEAT] = without_noise(instruction).encode()
    return bytes(data)


def noisy_program(rng: Generator, hardware: Hardware, size: int) -> bytes:
    """Legal and short instructions, with noise in every other field, for buffers of `size` bytes.

    Half the programs have one instruction that is illegal, endless or out of bounds.
    """
    stream = [_legal(rng, hardware, size) for _ in range(rng.integers(2, 12))]
    if rng.random() < 0.5:
        index = int(rng.integers(len(stream)))
        stream[index] = _unruly(rng, stream[index])
    return assemble(hardware, *stream, replace(_noise(rng, End), opcode=isa.Opcode.END))


def damaged(rng: Generator, image: bytes) -> bytes:
    """A program with a few of its bits flipped, header included."""
    data = bytearray(image)
    for bit in rng.integers(Header.decode(image).length * BEAT * 8, size=rng.integers(1, 6)):
        data[bit // 8] ^= 1 << int(bit % 8)
    return bytes(data)


def _noise(rng: Generator, kind: type[Kind]) -> Kind:
    return kind.decode(rng.bytes(kind.BEATS * BEAT))


def _legal(rng: Generator, hardware: Hardware, size: int) -> Instruction:
    kind = pick(rng, (Load, Store, Job))
    chosen: dict[str, Any] = {"opcode": kind().opcode, "reserved": 0}
    if kind is Job:
        chosen |= {loop: pick(rng, (1, 1, 1, 2, 3)) for loop in LOOPS}
        chosen |= {"feed": pick(rng, list(isa.Feed)), "reduce": pick(rng, list(isa.Reduce))}
        chosen |= {"pairs": pick(rng, list(isa.Pairs)), "w_row": rng.integers(hardware.w_rows)}
        chosen |= {"fill": pick(rng, (0, 0, 1, rng.integers(16)))}
        return replace(_noise(rng, Job), **chosen)
    beats, rows = int(rng.integers(1, 8)), int(rng.integers(1, 4))
    stride = int(rng.integers(min(size // BEAT // 4, 2**24)))
    room = size // BEAT - (rows - 1) * stride - beats
    chosen |= {"beats": beats, "rows": rows, "stride": stride, "offset": rng.integers(room + 1)}
    chosen["six_bits"] = 0
    if kind is Store:
        region = pick(rng, (Region.OUTPUT, Region.SCRATCH))
        return replace(_noise(rng, Store), target=Target.FEATURES, region=region, **chosen)
    load = replace(_noise(rng, Load), **chosen)
    if load.target == Target.WEIGHTS:
        six_bits = hardware.weight_bits == 8 and beats % 2
        load = replace(load, local=load.local % hardware.w_rows, six_bits=six_bits)
    return replace(load, offset=pick(rng, (load.offset, int(rng.integers(2**28)))))


def _unruly(rng: Generator, instruction: Instruction) -> Instruction:
    """Noise in place of the fields that keep an instruction short, or of any one field."""
    noise = _noise(rng, type(instruction))
    counts = LOOPS if isinstance(instruction, Job) else ("beats", "rows", "stride", "offset")
    any_one = (pick(rng, fields(instruction)).name,)
    names = pick(rng, (counts, counts, any_one, ("reserved",), ("opcode",)))
    return replace(instruction, **{name: getattr(noise, name) for name in names})
