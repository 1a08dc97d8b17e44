"""What a program must do on the bus and to the counters, worked out from its bytes alone.

It follows docs/design/program.md, and computes no values. Any bytes can be decoded, even those
of a program that is illegal or would take hours.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from dn_models import isa
from dn_models.execution.fetch import OTHER_HARDWARE, Fetched, header_flaw, instructions
from dn_models.execution.nest import Nest
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import Job, Load, Region, Store, Target, Transfer
from dn_models.registers import ErrorCode, Register
from dn_tb.system.env.run_monitor import Run

_BASES = {
    Region.IMAGE: Register.PROGRAM,
    Region.INPUT: Register.INPUT,
    Region.OUTPUT: Register.OUTPUT,
    Region.SCRATCH: Register.SCRATCH,
}
_SIZES = {Region.OUTPUT: Register.OUTPUT_SIZE, Region.SCRATCH: Register.SCRATCH_SIZE}
_ADDRESS_SPACE = 2**32


@dataclass
class DecodedProgram:
    """`errors` are those that the program runs into. The units work side by side, so of several
    any may be reported. `pc` is where the sequencer stops, unless a transfer stops it sooner.
    Decoding stops early at an instruction that never crossed the bus. With `on_chip`, earlier runs
    have left all of it that this one needs in the program RAM.
    """

    settings: Mapping[Register, int]
    hardware: Hardware
    header: isa.Header
    entry: int
    pc: int = 0
    on_chip: bool = False
    fetched: list[Fetched] = field(default_factory=list)
    errors: dict[ErrorCode, str] = field(default_factory=dict)

    @property
    def instructions(self) -> list[isa.Instruction]:
        return [each.instruction for each in self.fetched]

    @property
    def reaches_end(self) -> bool:
        return bool(self.fetched) and isinstance(self.fetched[-1].instruction, isa.End)

    @property
    def jobs(self) -> list[Job]:
        return [each for each in self.instructions if isinstance(each, Job)]

    def transfers(self, kind: type[Transfer]) -> list[Transfer]:
        return [each for each in self.instructions if isinstance(each, kind)]

    def addresses(self, kind: type[Transfer]) -> Iterator[int]:
        """Of every beat that the loads read, or the stores write, in order."""
        for transfer in self.transfers(kind):
            yield from self.beats_of(transfer)

    def beats_of(self, transfer: Transfer) -> Iterator[int]:
        base = self.settings[_BASES[Region(transfer.region)]]
        for row in range(transfer.rows):
            first = transfer.offset + row * transfer.stride
            for beat in range(first, first + transfer.beats):
                yield (base + beat * BEAT) % _ADDRESS_SPACE

    def counters(self) -> dict[Register, int]:
        """Those that do not depend on the memory's timing, after a run that ends well."""
        loads, jobs = self.transfers(Load), self.jobs
        features = sum(t.rows * t.beats for t in loads if t.target == Target.FEATURES)
        nests = [Nest(job, self.hardware) for job in jobs]
        wide = {Register.IDLE_WIDE: sum(nest.wide_clocks for nest in nests)}
        # Nothing can wait for a unit that has no work.
        stores = self.transfers(Store)
        units = {
            Register.IDLE_PIPELINE: jobs,
            Register.IDLE_LOAD: loads,
            Register.IDLE_STORE: stores,
        }
        return {
            **{counter: 0 for counter, work in units.items() if not work},
            **(wide if all(nest.defined for nest in nests) else {}),
            Register.STEPS: sum(nest.computing_steps for nest in nests),
            Register.IDLE_SWEEP: sum(nest.filling_steps for nest in nests),
            Register.WEIGHT_BEATS: sum(t.rows * t.beats for t in loads) - features,
            Register.FEATURE_BEATS: features,
            Register.WRITE_BEATS: sum(t.rows * t.beats for t in stores),
        }


def decode_program(
    beats: Mapping[int, bytes],
    settings: Mapping[Register, int],
    hardware: Hardware,
    warm: bool,
    reset: bool = False,
) -> DecodedProgram:
    """Read a program from its beats, by position, as far as its END or its first mistake."""

    def read(offset: int, length: int) -> bytes:
        wanted = range(offset // BEAT, (offset + length) // BEAT)
        return b"".join(beats.get(position, bytes(BEAT)) for position in wanted)

    header = isa.Header.decode(read(0, BEAT))
    decoded = DecodedProgram(settings, hardware, header, entry=header.entry(warm, reset))
    if 0 not in beats:
        return decoded
    if flaw := header_flaw(header, hardware):
        code = ErrorCode.BAD_CONFIG if flaw == OTHER_HARDWARE else ErrorCode.BAD_HEADER
        decoded.errors[code] = flaw
        return decoded
    for fetched in instructions(read, hardware, warm, reset):
        decoded.pc, instruction, flaw = fetched
        stop = min(decoded.pc + instruction.BEATS, header.length)
        if any(position not in beats for position in range(decoded.pc, stop)):
            break
        if flaw:
            decoded.errors[ErrorCode.ILLEGAL_INSTRUCTION] = flaw
            break
        decoded.fetched.append(fetched)
        decoded.pc += instruction.BEATS
        if isinstance(instruction, Transfer):
            decoded.errors |= _overreach(instruction, settings)
    return decoded


class FetchedProgram:
    """The program as it has crossed the bus. A warm run may fetch none of it again."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._beats: dict[int, bytes] = {}
        self._fetched_from = 0

    def decode(self, run: Run) -> DecodedProgram:
        """Call it once for each run, in order."""
        start = run.settings[Register.PROGRAM]
        read = {(at - start) % _ADDRESS_SPACE // BEAT: data for at, data in run.found.items()}
        kept = self._beats if run.warm else {}
        length = isa.Header.decode((read | kept).get(0, bytes(BEAT))).length
        fits = length <= self._hardware.program_beats
        beats = read | kept if fits else kept | read
        self._beats = {at: data for at, data in beats.items() if at < max(length, 1)}
        decoded = decode_program(
            self._beats, run.settings, self._hardware, run.warm, run.reset_state
        )
        decoded.on_chip = fits and length - 1 in kept and self._fetched_from <= decoded.entry
        if not decoded.on_chip:
            self._fetched_from = decoded.entry
        return decoded


def _overreach(transfer: Transfer, settings: Mapping[Register, int]) -> dict[ErrorCode, str]:
    reach, region = (transfer.offset + transfer.extent) * BEAT, Region(transfer.region)
    if isinstance(transfer, Store):
        return {ErrorCode.OUT_OF_BOUNDS: region.name} if reach > settings[_SIZES[region]] else {}
    return {ErrorCode.READ_ERROR: "beyond 4 GiB"} if reach > _ADDRESS_SPACE else {}
