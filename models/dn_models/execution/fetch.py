"""Decode a program's bytes, and say why the hardware would refuse them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from dn_models import isa
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import End, Header, Instruction, Job, Load, Opcode, Pairs, Region, Store, Target

PIXEL_CHANNELS: dict[int, int] = {Pairs.OF8: 8, Pairs.OF16: 16}
OTHER_HARDWARE = "other hardware"
_RECORDS: dict[int, type[Instruction]] = {
    Opcode.LOAD: Load,
    Opcode.STORE: Store,
    Opcode.JOB: Job,
    Opcode.END: End,
}


class ProgramError(Exception):
    """A program is illegal, or an outcome that its caller needs is undefined."""


class Fetched(NamedTuple):
    """`flaw` says why the instruction is illegal, if it is."""

    pc: int
    instruction: Instruction
    flaw: str = ""


def header_flaw(header: Header, hardware: Hardware) -> str:
    """Why a header is refused, or nothing."""
    flaws = {
        "magic": header.magic != isa.MAGIC,
        "version": header.version != isa.VERSION,
        "no body": header.body == 0,
        "reset code before the start": header.reset >= header.body,
        "body past the end": header.body >= header.length,
        OTHER_HARDWARE: header.config != hardware.config,
    }
    return next((why for why, present in flaws.items() if present), "")


def instructions(
    read: Callable[[int, int], bytes], hardware: Hardware, warm: bool, reset: bool = False
) -> Iterator[Fetched]:
    """Up to the END, or the first that is illegal. `read(offset, length)` gives the image."""
    header = Header.decode(read(0, BEAT))
    pc, skipped = header.entry(warm, reset) or Header.BEATS, header.skipped(reset)
    while True:
        data = read(pc * BEAT, Job.BEATS * BEAT)
        instruction = _RECORDS.get(Instruction.decode(data).opcode, Instruction).decode(data)
        cut_short = pc + instruction.BEATS > header.length
        flaw = "past the end" if cut_short else _flaw(instruction, hardware)
        if cut_short or pc not in skipped:
            yield Fetched(pc, instruction, flaw)
            if flaw or isinstance(instruction, End):
                return
        pc += instruction.BEATS


def fetch(
    image: bytes, hardware: Hardware, warm: bool = False, reset: bool = False
) -> list[Fetched]:
    """The instructions that a run carries out, END included. An illegal one is an error."""
    if flaw := header_flaw(Header.decode(image), hardware):
        raise ProgramError(f"the header is refused: {flaw}")
    found = list(instructions(lambda at, length: image[at : at + length], hardware, warm, reset))
    if found[-1].flaw:
        raise ProgramError(f"the instruction at PC {found[-1].pc} is illegal: {found[-1].flaw}")
    return found


def _flaw(instruction: Instruction, hardware: Hardware) -> str:
    match instruction:
        case End():
            flaws = {}
        case Load(target=target, local=local, six_bits=six_bits, reserved=reserved):
            of_weights = target == Target.WEIGHTS
            flaws = {
                "LOAD reserved": reserved != 0,
                "LOAD six bits": six_bits > (of_weights and hardware.weight_bits == 8),
                "LOAD w row": of_weights and local >= hardware.w_rows,
            }
        case Store(target=target, region=region, six_bits=six_bits, reserved=reserved):
            flaws = {
                "STORE reserved": reserved != 0,
                "STORE six bits": six_bits != 0,
                "STORE target": target != Target.FEATURES,
                "STORE region": region in (Region.IMAGE, Region.INPUT),
            }
        case Job() as job:
            too_wide = PIXEL_CHANNELS.get(job.pairs, 0) > hardware.line // 2
            flaws = {
                "JOB reserved": job.reserved != 0,
                "JOB reduce": job.reduce > max(isa.Reduce),
                "JOB pairs": job.pairs > max(Pairs) or too_wide,
                "JOB w row": job.w_row >= hardware.w_rows,
            }
        case _:
            flaws = {"opcode": True}
    return next((why for why, present in flaws.items() if present), "")
