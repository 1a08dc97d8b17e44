"""Sequences of what the design must refuse, and of what it must only just accept."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum

from dn_models import isa
from dn_models.execution.fetch import PIXEL_CHANNELS
from dn_models.geometry import BEAT
from dn_models.isa import End, Header, Instruction, Job, Load, Opcode, Region, Store, Target
from dn_models.registers import ErrorCode, Register
from dn_tb.base.failure import require
from dn_tb.programs.fields import bits, width
from dn_tb.system.env.axi_protocol import PAGE_BYTES
from dn_tb.system.env.seq_lib.base_sequence import HostSequence
from dn_tb.system.env.seq_lib.placement import Placement
from dn_tb.system.env.seq_lib.programs import assemble

_LOAD, _STORE = Load(region=Region.INPUT), Store(region=Region.OUTPUT)
_WRITTEN = (Region.OUTPUT, Region.SCRATCH)
_BUFFER_BEATS = 64
_ALL_BEATS = 2**32 // BEAT

Case = tuple[bytes, ErrorCode]


class Refusals(HostSequence):
    async def body(self) -> None:
        await self.load_program(size=_BUFFER_BEATS * BEAT)
        for image, error in self.cases():
            self.memory.storage.store(self.placement.image.start, image)
            await self.write({Register.PROGRAM: self.placement.image.start})
            await self.launch()
            await self.finish(error)

    def cases(self) -> Iterator[Case]:
        hardware = self.hardware
        for name in ("magic", "version", "config"):
            each = bits(Header, name)
            for bit in (each[0], self.rng.choice(each), each[-1]):
                yield self.flipped(name, bit)
        like_a_job = isa.MAGIC & ~15 | isa.Opcode.JOB
        yield assemble(hardware, _LOAD, End(), magic=like_a_job), ErrorCode.BAD_HEADER
        for body in (0, 3, 2**24 - 1):
            yield assemble(hardware, _LOAD, End(), body=body), ErrorCode.BAD_HEADER
        for reset in (1, 2, bits(Header, "reset")[-1]):
            yield assemble(hardware, _LOAD, End(), reset=reset), ErrorCode.BAD_HEADER
        yield from map(self.illegal, self._illegal_instructions())
        yield assemble(hardware, _LOAD), ErrorCode.ILLEGAL_INSTRUCTION
        yield assemble(hardware, Job(), length=4), ErrorCode.ILLEGAL_INSTRUCTION
        for region in _WRITTEN:
            for store in self._filling(region):
                yield assemble(hardware, store, End()), ErrorCode.NONE
                beyond = replace(store, offset=store.offset + 1)
                yield assemble(hardware, beyond, End()), ErrorCode.OUT_OF_BOUNDS
        last = replace(_LOAD, offset=_ALL_BEATS - 2, beats=2)
        yield assemble(hardware, last, End()), ErrorCode.NONE
        for more in ({"beats": 3}, {"rows": 2, "stride": 2}):
            yield assemble(hardware, replace(last, **more), End()), ErrorCode.READ_ERROR
        last_row = hardware.w_rows - 1
        at_limits = (Load(target=Target.WEIGHTS, local=last_row), Job(w_row=last_row))
        yield assemble(hardware, *at_limits, End()), ErrorCode.NONE

    def flipped(self, name: str, bit: int) -> Case:
        """A header with one bit of this field wrong."""
        good = getattr(Header(config=self.hardware.config), name)
        error = ErrorCode.BAD_CONFIG if name == "config" else ErrorCode.BAD_HEADER
        return assemble(self.hardware, _LOAD, End(), **{name: good ^ bit}), error

    def illegal(self, instruction: Instruction) -> Case:
        """A job goes first, so that no stale beat in the design gives it other cause to refuse."""
        image = assemble(self.hardware, Job(), _LOAD, instruction, End())
        return image, ErrorCode.ILLEGAL_INSTRUCTION

    def _illegal_instructions(self) -> Iterator[Instruction]:
        rows = self.hardware.w_rows
        yield from (Instruction(opcode=code) for code in _unknown(Instruction, "opcode", Opcode))
        for legal in (_LOAD, _STORE, Job()):
            # Sound operands must not excuse an unknown opcode.
            for code in (legal.opcode | 4, legal.opcode | 8):
                yield replace(legal, opcode=code)
            yield from (replace(legal, reserved=bit) for bit in bits(type(legal), "reserved"))
        yield from (Load(target=Target.WEIGHTS, local=row) for row in (rows, 2**13))
        yield replace(_STORE, six_bits=1)
        takers = [Target.WEIGHTS] if self.hardware.weight_bits == 8 else []
        yield from (Load(target=target, six_bits=1) for target in Target if target not in takers)
        yield from (replace(_STORE, target=target) for target in list(Target)[1:])
        yield from (Store(region=region) for region in (Region.IMAGE, Region.INPUT))
        for name, known in (("reduce", isa.Reduce), ("pairs", isa.Pairs)):
            yield from (replace(Job(), **{name: code}) for code in _unknown(Job, name, known))
        yield from (Job(w_row=rows), Job(w_row=2**11))
        too_wide = (code for code, size in PIXEL_CHANNELS.items() if 2 * size > self.hardware.line)
        yield from (Job(pairs=code) for code in too_wide)

    @staticmethod
    def _filling(region: Region) -> Iterator[Store]:
        """Stores that end on the buffer's last beat."""
        yield Store(region=region, offset=_BUFFER_BEATS - 2, beats=2)
        yield Store(region=region, offset=1, rows=3, stride=_BUFFER_BEATS // 2 - 1)


def _unknown(kind: type, name: str, known: type[IntEnum]) -> list[int]:
    return [code for code in range(1 << width(kind, name)) if code not in list(known)]


class RefusedBits(Refusals):
    def cases(self) -> Iterator[Case]:
        hardware = self.hardware
        for name in ("magic", "version", "config"):
            yield from (self.flipped(name, bit) for bit in bits(Header, name))
        for body in bits(Header, "body")[2:]:
            yield assemble(hardware, _LOAD, End(), body=body), ErrorCode.BAD_HEADER
        for reset in bits(Header, "reset"):
            yield assemble(hardware, _LOAD, End(), reset=reset), ErrorCode.BAD_HEADER
        for row in bits(Load, "local"):
            if row >= hardware.w_rows:
                yield self.illegal(Load(target=Target.WEIGHTS, local=row))
        yield from (self.illegal(Job(w_row=r)) for r in bits(Job, "w_row") if r >= hardware.w_rows)


class Bounds(HostSequence):
    async def body(self) -> None:
        for size in bits(Store, "offset"):
            for region in _WRITTEN:
                inside = Store(region=region, offset=size - 1)
                await self._refuse_last(size, inside, replace(inside, offset=size))
        for reach in bits(Store, "beats"):
            await self._refuse_last(reach, replace(_STORE, beats=reach + 1))
        for reach in bits(Store, "stride"):
            await self._refuse_last(reach, replace(_STORE, rows=2, stride=reach))
        await self._refuse_last(_ALL_BEATS // 2, replace(_STORE, offset=_ALL_BEATS - 1, beats=2))

    async def _refuse_last(self, beats: int, *stores: Store) -> None:
        """Of stores to buffers of so many beats. The others must have been carried out."""
        image = assemble(self.hardware, *(replace(each, wait_stores=0) for each in stores), End())
        buffer = range(2 * PAGE_BYTES, 2 * PAGE_BYTES + beats * BEAT)
        await self.load_at(Placement(range(len(image)), range(0), buffer, buffer), image)
        await self.launch()
        run = await self.finish(ErrorCode.OUT_OF_BOUNDS)
        due = sum(store.rows for store in stores) - 1
        require(len(run.writes) == due, "wrong beats written", f"not {due}, for {stores}; {run}")
