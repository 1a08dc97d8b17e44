"""What a program must do on the bus and to the counters, worked out from its bytes alone.

It follows docs/program.md. It computes no values: those come from the network's model, which
never sees the program. Since any bytes have an itinerary, random programs can be checked too.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from digital_neuron.registers import ErrorCode, Register
from digital_neuron.schedule import Hardware, isa
from digital_neuron.schedule.hardware import BEAT
from digital_neuron.schedule.isa import End, Job, Load, Opcode, Region, Store, Target, Transfer

_BASES = {
    Region.IMAGE: Register.PROGRAM,
    Region.INPUT: Register.INPUT,
    Region.OUTPUT: Register.OUTPUT,
    Region.SCRATCH: Register.SCRATCH,
}
_SIZES = {Region.OUTPUT: Register.OUTPUT_SIZE, Region.SCRATCH: Register.SCRATCH_SIZE}
_RECORDS: dict[int, type[isa.Instruction]] = {
    Opcode.LOAD: Load,
    Opcode.STORE: Store,
    Opcode.JOB: Job,
    Opcode.END: End,
}
_ADDRESS_SPACE = 2**32


@dataclass
class Itinerary:
    """`errors` are those that the program runs into. The units work side by side, so of several
    any may be reported. `pc` is where the sequencer stops, unless a transfer stops it sooner.
    """

    settings: Mapping[Register, int]
    header: isa.Header
    entry: int
    pc: int = 0
    instructions: list[isa.Instruction] = field(default_factory=list)
    errors: dict[ErrorCode, str] = field(default_factory=dict)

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
        steps = sum(job.groups * job.passes * job.xs * len(job.result_rows) for job in jobs)
        # Nothing can wait for a unit that has no work.
        stores = self.transfers(Store)
        units = {
            Register.IDLE_PIPELINE: jobs,
            Register.IDLE_LOAD: loads,
            Register.IDLE_STORE: stores,
        }
        return {
            **{counter: 0 for counter, work in units.items() if not work},
            Register.STEPS: steps,
            Register.IDLE_SWEEP: sum(job.steps for job in jobs) - steps,
            Register.IDLE_WIDE: sum(job.clocks - job.steps for job in jobs),
            Register.WEIGHT_BEATS: sum(t.rows * t.beats for t in loads) - features,
            Register.FEATURE_BEATS: features,
            Register.WRITE_BEATS: sum(t.rows * t.beats for t in stores),
        }


def follow(
    load: Callable[[int, int], bytes],
    settings: Mapping[Register, int],
    hardware: Hardware,
    warm: bool,
) -> Itinerary:
    """Read a program through `load(address, length)`, as far as its END or its first mistake."""
    start = settings[Register.PROGRAM]
    header = isa.Header.decode(load(start, BEAT))
    way = Itinerary(settings, header, entry=header.body if warm else 0)
    if fault := _header_fault(header, hardware):
        way.errors[fault[0]] = fault[1]
        return way
    way.pc = max(way.entry, 1)
    while True:
        data = load(start + way.pc * BEAT, Job.BEATS * BEAT)
        record = _RECORDS.get(isa.Instruction.decode(data).opcode, isa.Instruction)
        instruction = record.decode(data)
        cut_short = way.pc + instruction.BEATS > header.length
        if flaw := "past the end" if cut_short else _flaw(instruction, hardware):
            way.errors[ErrorCode.ILLEGAL_INSTRUCTION] = flaw
            return way
        way.instructions.append(instruction)
        way.pc += instruction.BEATS
        if isinstance(instruction, End):
            return way
        if isinstance(instruction, Transfer):
            way.errors |= _overreach(instruction, settings)


def _header_fault(header: isa.Header, hardware: Hardware) -> tuple[ErrorCode, str] | None:
    faults = (
        (ErrorCode.BAD_HEADER, "magic", header.magic != isa.MAGIC),
        (ErrorCode.BAD_HEADER, "version", header.version != isa.VERSION),
        (ErrorCode.BAD_HEADER, "no body", header.body == 0),
        (ErrorCode.BAD_HEADER, "body past the end", header.body >= header.length),
        (ErrorCode.BAD_CONFIG, "other hardware", header.config != hardware.config),
    )
    return next(((code, why) for code, why, present in faults if present), None)


def _flaw(instruction: isa.Instruction, hardware: Hardware) -> str:
    """Why an instruction is illegal, or nothing."""
    match instruction:
        case End():
            flaws = {}
        case Load(target=target, local=local, reserved=reserved):
            beyond = target == Target.WEIGHTS and local >= hardware.w_rows
            flaws = {"LOAD reserved": reserved != 0, "LOAD w row": beyond}
        case Store(target=target, region=region, reserved=reserved):
            flaws = {
                "STORE reserved": reserved != 0,
                "STORE target": target != Target.FEATURES,
                "STORE region": region not in _SIZES,
            }
        case Job() as job:
            flaws = {
                "JOB reserved": job.reserved != 0,
                "JOB feed": job.feed > max(isa.Feed),
                "JOB reduce": job.reduce > max(isa.Reduce),
                "JOB pairs": job.pairs > max(isa.Pairs),
                "JOB w row": job.w_row >= hardware.w_rows,
            }
        case _:
            flaws = {"opcode": True}
    return next((why for why, present in flaws.items() if present), "")


def _overreach(transfer: Transfer, settings: Mapping[Register, int]) -> dict[ErrorCode, str]:
    reach, region = (transfer.offset + transfer.extent) * BEAT, Region(transfer.region)
    if isinstance(transfer, Store):
        return {ErrorCode.OUT_OF_BOUNDS: region.name} if reach > settings[_SIZES[region]] else {}
    return {ErrorCode.READ_ERROR: "beyond 4 GiB"} if reach > _ADDRESS_SPACE else {}
