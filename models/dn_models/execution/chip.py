"""Run a memory image."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models import packing
from dn_models.execution.doubt import BLANK, Doubts, Place, Reason, cause_of
from dn_models.execution.engine import Engine
from dn_models.execution.fetch import Fetched, ProgramError, fetch
from dn_models.execution.memory import Addresses, Buffer, Cells, Memory, Slots, Turn
from dn_models.execution.nest import Nest
from dn_models.execution.order import Rivals, finished_by
from dn_models.geometry import BEAT, TABLE_ENTRIES, TABLES, Hardware
from dn_models.isa import Instruction, Job, Load, Opcode, Region, Store, Target, Transfer

Span = tuple[Region, int, bytes]
"""Bytes that the host has put at an offset in a region."""

_BEATS_IN_4_GIB = 2**32 // BEAT
_RIVALRIES = (
    # A memory, the unit that writes it, and the unit that must keep out of the way.
    (Place.FEATURES, Opcode.LOAD, Opcode.JOB),
    (Place.FEATURES, Opcode.JOB, Opcode.LOAD),
    (Place.WEIGHTS, Opcode.LOAD, Opcode.JOB),
    (Place.PARAMS, Opcode.LOAD, Opcode.JOB),
    (Place.TABLES, Opcode.LOAD, Opcode.JOB),
    (Place.OUTBOUND, Opcode.JOB, Opcode.STORE),
    (Place.OUTPUT, Opcode.STORE, Opcode.LOAD),
    (Place.SCRATCH, Opcode.STORE, Opcode.LOAD),
)


class Write(NamedTuple):
    """All that one instruction writes, byte by byte and in order.

    Weights, parameters and tables are given in the form in which they are loaded, and their
    addresses count the bytes of that form.
    """

    pc: int
    instruction: Instruction
    place: Place
    addresses: Addresses
    values: NDArray[np.uint8]
    doubts: Doubts


@dataclass(frozen=True)
class Outcome:
    """What a run has left in the host's memory."""

    buffers: Mapping[Place, Buffer]

    def output(self, size: int, needed: ArrayLike | None = None) -> NDArray[np.uint8]:
        """The first `size` bytes of the output buffer.

        It is an error if any at the offsets `needed` (by default, any at all) is undefined.
        """
        values, doubts = self.buffers[Place.OUTPUT].contents(size)
        offsets = np.arange(size) if needed is None else np.ravel(needed)
        if len(spoilt := offsets[doubts[offsets] != 0]):
            code, where = doubts[spoilt[0]], Place.OUTPUT.at(spoilt[0])
            why = "no STORE writes it" if code == BLANK else cause_of(code)
            raise ProgramError(f"{where} is undefined: {why}")
        return values


def destination(instruction: Instruction) -> Place | None:
    """The memory that an instruction writes."""
    match instruction:
        case Load():
            return Place(instruction.target)
        case Store():
            return region_of(instruction)
        case Job():
            return Place.OUTBOUND if instruction.outbound else Place.FEATURES
    return None


def region_of(transfer: Transfer) -> Place:
    return Place(Place.IMAGE + transfer.region)


def host_beats(transfer: Transfer) -> Addresses:
    """The beats that a transfer moves, from the start of its region."""
    rows = transfer.offset + np.arange(transfer.rows)[:, None] * transfer.stride
    return (rows + np.arange(transfer.beats)).ravel()


def local_bytes(transfer: Transfer, hardware: Hardware) -> Addresses:
    """The bytes that a transfer moves, on chip. A 6-bit weight takes a whole one there."""
    count = transfer.rows * transfer.beats * BEAT
    if transfer.six_bits:
        count += len(packing.six_bit_words(count // BEAT, hardware)[1]) * BEAT
    if isinstance(transfer, Store):
        return (transfer.local * BEAT + np.arange(count)) % hardware.out_bytes
    if transfer.target == Target.TABLE:
        size = hardware.table_beats * BEAT
        return transfer.local % TABLES * size + np.arange(count) % size
    beats, units = {
        Target.FEATURES: (1, hardware.fmap_bytes // BEAT),
        Target.WEIGHTS: (hardware.weight_beats, hardware.w_rows),
        Target.PARAMS: (hardware.param_beats, hardware.param_rows),
    }[Target(transfer.target)]
    return (transfer.local * beats * BEAT + np.arange(count)) % (units * beats * BEAT)


class Chip:
    """The accelerator, just out of reset. Its memories keep their contents from run to run."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        sizes = {
            Place.FEATURES: hardware.fmap_bytes,
            Place.WEIGHTS: hardware.w_rows * hardware.weight_beats * BEAT,
            Place.PARAMS: hardware.param_rows * hardware.param_beats * BEAT,
            Place.TABLES: TABLES * hardware.accumulators * TABLE_ENTRIES,
            Place.OUTBOUND: hardware.out_bytes,
        }
        self.memories = {place: Memory(place, size) for place, size in sizes.items()}
        self.memories[Place.SLOTS] = Slots(hardware.slots * hardware.accumulators)
        self.memories[Place.OUTBOUND].doubts[:] = 0
        self.cleared = False
        """Whether the outbound buffer's clearing is known to be over, as it is after a job."""

    def forget(self) -> None:
        """Make every memory undefined, as a run that ends with an error does."""
        for memory in self.memories.values():
            memory.doubts[:] = BLANK

    def run(
        self,
        image: bytes,
        sample: bytes = b"",
        *,
        warm: bool = False,
        reset: bool = False,
        signed: bool = False,
        elsewhere: Iterable[Span] = (),
        record: Callable[[Write], object] = lambda _: None,
    ) -> Outcome:
        """Run `image` with `sample` in the input buffer. `record` is told of every write.

        `reset` is CONTROL.RESET_STATE, and `signed` is CONTROL.SIGNED_INPUT. The rest of the host's
        memory is undefined, but for what `elsewhere` puts there. The four regions are taken not to
        overlap, and the buffers to be large enough.
        """
        spans = ((Region.IMAGE, 0, image), (Region.INPUT, 0, sample), *elsewhere)
        return self.execute(fetch(image, self.hardware, warm, reset), spans, record, signed)

    def execute(
        self,
        stream: Iterable[Fetched],
        spans: Iterable[Span],
        record: Callable[[Write], object],
        signed: bool = False,
    ) -> Outcome:
        """The same for legal instructions that have already been fetched."""
        run = _Run(self, list(stream))
        for region, offset, data in spans:
            if signed and region == Region.INPUT:
                data = (np.frombuffer(data, np.uint8) + np.uint8(128)).tobytes()
            run.buffers[Place(Place.IMAGE + region)].fill(offset, data)
        for write in run.writes():
            record(write)
        return Outcome(run.buffers)


class _Run:
    def __init__(self, chip: Chip, stream: list[Fetched]) -> None:
        self._hardware, self._stream = chip.hardware, stream
        self._instructions = [each.instruction for each in stream]
        nothing: Addresses = np.empty(0, np.int64)
        touched = {Place(Place.IMAGE + region): [nothing] for region in Region}
        for pc, transfer, _ in stream:
            if isinstance(transfer, Transfer):
                beats = host_beats(transfer)
                if beats.max() >= _BEATS_IN_4_GIB:
                    raise ProgramError(f"the instruction at PC {pc} reaches beyond 4 GiB")
                touched[region_of(transfer)].append(beats)
        self.buffers = {at: Buffer(at, np.concatenate(beats)) for at, beats in touched.items()}
        self._memories: dict[Place, Memory] = {**chip.memories, **self.buffers}
        ends = finished_by(self._instructions)
        self._engine = Engine(self._memories, ends)
        jobs = [number for number, each in enumerate(self._instructions) if isinstance(each, Job)]
        self._cleared_by = 0 if chip.cleared else ends[jobs[0]] if jobs else len(stream)
        chip.cleared |= bool(jobs)
        for place, writer, other in _RIVALRIES:
            writers = [
                number
                for number, each in enumerate(self._instructions)
                if each.opcode == writer and destination(each) == place
            ]
            memory = self._memories[place]
            memory.rivals[other] = Rivals(memory.size, writers, self._footprint, ends)

    def writes(self) -> Iterable[Write]:
        for number, (pc, instruction, _) in enumerate(self._stream):
            if (place := destination(instruction)) is None:
                continue
            turn, memory = Turn(number, pc, instruction.opcode), self._memories[place]
            addresses, cells = self._work(turn, instruction)
            if place == Place.TABLES:
                self._load_tables(number, turn, cells)
            elif isinstance(instruction, Load) and instruction.six_bits:
                addresses = self._load_six_bits(turn, addresses, cells)
            else:
                memory.write(turn, addresses, cells)
            # Those who keep a large program's writes need not keep all those zeros.
            doubts = cells.doubts if cells.doubts.any() else np.broadcast_to(0, addresses.shape)
            yield Write(pc, instruction, place, memory.names(addresses), cells.values, doubts)

    def _work(self, turn: Turn, instruction: Instruction) -> tuple[Addresses, Cells]:
        if isinstance(instruction, Job):
            nest = Nest(instruction, self._hardware)
            if not nest.defined:
                raise ProgramError(f"the job at PC {turn.pc} mixes options for bytes and for sums")
            return nest.writes.addresses, self._engine.run(turn, nest)
        assert isinstance(instruction, Transfer)
        buffer = self.buffers[region_of(instruction)]
        near, far = local_bytes(instruction, self._hardware), buffer.cells(host_beats(instruction))
        if isinstance(instruction, Store):
            outbound = self._memories[Place.OUTBOUND]
            cells = outbound.read(turn, near)
            if turn.number < self._cleared_by:
                outbound.mark(turn, Reason.UNCLEARED, cells.doubts == 0, near, cells.doubts)
            return far, cells
        return near, buffer.read(turn, far)

    def _footprint(self, number: int) -> Addresses:
        """A LOAD of tables counts as writing that table of every accumulator."""
        match instruction := self._instructions[number]:
            case Job():
                return Nest(instruction, self._hardware).writes.addresses
            case Load(target=Target.TABLE):
                size = self._hardware.accumulators * TABLE_ENTRIES
                return instruction.local % TABLES * size + np.arange(size)
            case Load():
                return local_bytes(instruction, self._hardware)
        assert isinstance(instruction, Store)
        return self.buffers[region_of(instruction)].cells(host_beats(instruction))

    def _load_six_bits(self, turn: Turn, addresses: Addresses, data: Cells) -> Addresses:
        """Gives the address of the weight in each byte's low bits."""
        values, doubts = packing.widen_six_bits(data.values, self._hardware), data.doubts
        own, threes = packing.six_bit_words(len(doubts) // BEAT, self._hardware)
        unsure = np.zeros(values.shape, doubts.dtype)
        unsure[own] = doubts.reshape(-1, BEAT)
        unsure[own[threes[:, 2]] + 1] = unsure[own[threes]].max(axis=1)
        self._memories[Place.WEIGHTS].write(turn, addresses, Cells(values.ravel(), unsure.ravel()))
        return addresses.reshape(-1, BEAT)[own].ravel()

    def _load_tables(self, number: int, turn: Turn, data: Cells) -> None:
        tables = self._footprint(number).reshape(-1, TABLE_ENTRIES)
        lanes, size = np.arange(len(tables)), self._hardware.table_beats * BEAT
        for first in range(0, len(data.values), size):
            values, doubts = (each[first : first + size] for each in data)
            unsure = doubts[lanes // 8]
            takes = (values[lanes // 8] >> lanes % 8 & 1 | unsure) != 0
            entries = Cells(values[BEAT:], np.maximum(doubts[BEAT:], unsure[takes, None]))
            self._memories[Place.TABLES].write(turn, tables[takes, : len(values) - BEAT], entries)
