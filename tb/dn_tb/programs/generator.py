"""Draw whole programs: jobs, the loads that they need, and transfers for their own sake."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models import packing
from dn_models.execution import Chip, Place
from dn_models.execution.chip import Span, host_beats, local_bytes
from dn_models.execution.memory import Slots
from dn_models.execution.nest import Nest
from dn_models.geometry import BEAT, SLOT_BITS, TABLE_ENTRIES
from dn_models.isa import (
    End,
    Header,
    Job,
    Load,
    Opcode,
    Reduce,
    Region,
    Store,
    Target,
    Transfer,
    max_count,
)
from dn_models.registers import Register
from dn_tb.base import corners
from dn_tb.base.corners import below, pick
from dn_tb.programs import jobs, operands
from dn_tb.programs.fields import LOOP_STEPS, width
from dn_tb.programs.host_memory import HostMemory
from dn_tb.programs.jobs import JobItem
from dn_tb.programs.stream import Stream
from dn_tb.programs.transfers import TransferItem
from dn_tb.stimulus import scope
from dn_tb.stimulus.scope import ConstraintError, Scope

Beats = NDArray[np.integer]
Soft = Mapping[str, Any]

EXTREMES = (
    *LOOP_STEPS,
    jobs.MANY_SLOTS,
    *(f"{kind} {count}" for kind in ("load", "store") for count in ("beats", "rows")),
    "program",
)
"""The counts of which a program can take one to its largest."""

_MOST_STRETCHES = 6
_FEW_ATTEMPTS = 5
_LONGEST_LOOP_BACK = 200
"""Clocks of a job that reads its own results. The model is slow over a long chain of them."""


@dataclass(frozen=True)
class RandomProgram:
    """`bases` and `sizes` are in bytes. `written` are the beats that it stores to."""

    image: bytes
    bases: dict[Region, int]
    sizes: dict[Region, int]
    contents: list[Span]
    written: list[tuple[Region, range]]

    @property
    def registers(self) -> dict[Register, int]:
        return {
            Register.PROGRAM: self.bases[Region.IMAGE],
            Register.INPUT: self.bases[Region.INPUT],
            Register.OUTPUT: self.bases[Region.OUTPUT],
            Register.OUTPUT_SIZE: self.sizes[Region.OUTPUT],
            Register.SCRATCH: self.bases[Region.SCRATCH],
            Register.SCRATCH_SIZE: self.sizes[Region.SCRATCH],
        }

    def address(self, region: Region, offset: int) -> int:
        return (self.bases[region] + offset) % 2**32


@dataclass(frozen=True)
class Limits:
    """The most that a bench has time for: the steps of a job, the beats of a transfer, and the
    beats that a job's operands may take before the job is passed over."""

    steps: int = JobItem.most_steps
    beats: int = TransferItem.most_beats
    operand_beats: int = 2**32


ON_THE_HARNESS = Limits()
ON_PYUVM = Limits(2048, 1024, 300)


def random_program(
    rng: Generator, chip: Chip, steps: int, *, extreme: str = "", limits: Limits = ON_PYUVM
) -> RandomProgram:
    """A legal program for a chip in this state, whose jobs have about so many steps at most.

    It loads what its jobs need and the chip lacks. `extreme` is one of `EXTREMES`, or nothing.
    """
    writer = _Writer(rng, chip, limits)
    count = int(rng.integers(3, 9))
    for index in range(count):
        if extreme and index == count // 2:
            writer.extreme(extreme, steps)
        elif rng.random() < 0.75:
            writer.jobs(steps)
        else:
            writer.transfers()
    return writer.finish()


class _TooDear(Exception):
    pass


class _Writer:
    def __init__(self, rng: Generator, chip: Chip, limits: Limits) -> None:
        self._rng, self._limits = rng, limits
        self._hardware = hardware = chip.hardware
        units = {
            Place.FEATURES: BEAT,
            Place.WEIGHTS: hardware.weight_beats * BEAT,
            Place.PARAMS: hardware.param_beats * BEAT,
            Place.TABLES: hardware.accumulators * TABLE_ENTRIES,
            Place.OUTBOUND: BEAT,
            Place.SLOTS: hardware.accumulators,
        }
        # A memory is tracked in the units by which `local` addresses it.
        self._known: dict[Place, NDArray[np.bool_]] = {
            place: chip.memories[place].doubts.reshape(-1, size).max(axis=1) == 0
            for place, size in units.items()
        }
        slots = chip.memories[Place.SLOTS]
        assert isinstance(slots, Slots)
        self._slot_bits = slots.bits[:: hardware.accumulators].copy()
        self._units = units | {Place.TABLES: hardware.table_beats * BEAT}
        sizes = {place: len(known) for place, known in self._known.items()}
        self._stream = Stream(rng, sizes, chip.hardware.pipeline.visible_after)
        self._host = HostMemory(rng)

    def finish(self) -> RandomProgram:
        stream = [*self._stream.instructions, End()]
        before = stream[: pick(self._rng, (0, below(self._rng, len(stream))))]
        set_up = before[: below(self._rng, len(before) + 1)]
        reset, body, length = (
            1 + sum(it.BEATS for it in part) for part in (set_up, before, stream)
        )
        header = Header(
            config=self._hardware.config,
            state_in_memory=int(self._rng.random() < 0.3),
            reset=body - reset if body - reset < max_count(Header, "reset") else 0,
            body=body,
            length=length,
        )
        return RandomProgram(
            b"".join(record.encode() for record in (header, *stream)),
            {region: base * BEAT for region, base in self._host.bases.items()},
            {region: self._host.size(region) for region in (Region.OUTPUT, Region.SCRATCH)},
            self._host.contents(),
            self._host.written(),
        )

    def extreme(self, name: str, steps: int) -> None:
        kind, _, count = name.partition(" ")
        if name == "program":
            self._lengthen()
        elif not count:
            # One undefined operand could leave all of a long job's results undefined, and earlier
            # jobs may have made some. So it loads everything that it reads.
            for known in self._known.values():
                known[:] = False
            item = self._draw_job(steps, jobs.longest(self._rng, self._hardware, name))
            self._job(item)
            (self._resume if name == jobs.MANY_SLOTS or not item.finish else self._send_out)(item)
        else:
            shape = {"rows": 1, "beats": 1, count: max_count(Transfer, count)}
            self._transfer(1, {"opcode": Opcode[kind.upper()], "target": Target.FEATURES, **shape})
            self.jobs(steps)

    def jobs(self, steps: int) -> None:
        """A job, and perhaps one that goes on from its sums, or at once reads its last result."""
        rng, line = self._rng, self._hardware.line
        with suppress(_TooDear):
            self._job(item := self._draw_job(1 + below(rng, steps)))
            if not item.finish:
                self._resume(item)
            elif item.outbound:
                self._send_out(item)
            elif rng.random() < 0.6 and len(made := self._results(item)):
                reader = self._draw_job(1 + below(rng, steps), {"gap": 0})
                first = reader.base + reader.row + reader.column
                base = reader.base + (int(made[-1]) // line - first // line) * line
                reader.adjust(base=base % (1 << width(Job, "base")))
                self._job(reader, refresh=False)

    def transfers(self) -> None:
        """Several short ones, which may stop in the middle of a row or a table."""
        rng, room = self._rng, self._limits.beats
        for _ in range(pick(rng, (1, 2, 1 + below(rng, 24)))):
            moved = self._transfer(pick(rng, (4, 4, min(600, self._limits.operand_beats // 4))))
            if not 0 < moved < room:
                return
            room -= moved

    def _draw_job(self, budget: int, soft: Soft | None = None, off: Sequence[str] = ()) -> JobItem:
        state = {"hardware": self._hardware, "budget": budget, "most_steps": self._limits.steps}
        return JobItem.create("job", **state).randomize(self._rng, soft=soft, off=off)

    def _new_transfer(self, **state: Any) -> TransferItem:
        return TransferItem.create(hardware=self._hardware, most_beats=self._limits.beats, **state)

    def _transfer(self, budget: int, soft: Soft | None = None) -> int:
        """One for its own sake. It gives the beats that it moves, which are 0 if it has no room."""
        try:
            item = self._new_transfer(memory=self._host, budget=budget, attempts=_FEW_ATTEMPTS)
            transfer = item.randomize(self._rng, soft=soft).instruction
        except ConstraintError:
            # This program may have no room left. It is an error only if an empty memory has none.
            self._new_transfer(counted=False).randomize(self._rng)
            return 0
        self._host.claim(transfer, shared=True)
        self._append(transfer)
        return transfer.rows * transfer.beats

    def _serve(self, total: int, data: bytes = b"", **given: Any) -> Transfer:
        """One that a job needs. It keeps to the user's constraints if it can."""
        state = {"memory": self._host, "total": total, "counted": False}
        item, transfer = self._new_transfer(attempts=_FEW_ATTEMPTS, **state), None
        if item.shapes(total):
            with suppress(ConstraintError):
                transfer = item.randomize(self._rng, off=list(given), **given).instruction
        if transfer is None:
            with scope.entered(Scope(self._hardware)):
                transfer = TransferItem().assign(**state).randomize(self._rng, **given).instruction
        self._host.claim(transfer, shared=False, data=data)
        self._append(transfer)
        return transfer

    def _append_if_permitted(self, load: Load, after_store: int = 0) -> None:
        """A load from memory that another transfer has claimed."""
        item = self._new_transfer()
        if item.permits(
            **{name: getattr(load, name) for name in item.fields if hasattr(load, name)}
        ):
            self._append(load, after_store)

    def _append(self, transfer: Transfer, after_store: int = 0) -> None:
        if isinstance(transfer, Store):
            read = local_bytes(transfer, self._hardware)[::BEAT] // BEAT
            self._stream.append(transfer, {Place.OUTBOUND: read}, {})
            return
        known = self._known[place := Place(transfer.target)]
        size = self._hardware.row_beats(True) * BEAT if transfer.six_bits else self._units[place]
        whole, part = divmod(transfer.rows * transfer.beats * BEAT, size)
        units = (transfer.local + np.arange(whole + bool(part))) % len(known)
        if place != Place.TABLES and not after_store:
            known[units[:whole]] = True
        units = units[:1] if place == Place.TABLES else units
        self._stream.append(transfer, {}, {place: units}, after_store)

    def _lengthen(self) -> None:
        """To about the size of the program RAM, with loads that each go to a place of their own."""
        length = sum(each.BEATS for each in self._stream.instructions)
        wanted = self._hardware.program_beats - length + pick(self._rng, (-100, -60, 0, 70))
        first = self._load(Place.FEATURES, 0, self._rng.bytes(64 * BEAT))
        offsets, size = host_beats(first).tolist(), len(self._known[Place.FEATURES])
        for index, local in self._rng.integers((64, size), size=(max(wanted, 0), 2)).tolist():
            load = Load(region=first.region, offset=offsets[index], local=local)
            self._append_if_permitted(load)

    def _results(self, item: JobItem) -> Beats:
        return Nest(item.instruction, self._hardware).writes.addresses

    def _resume(self, item: JobItem) -> None:
        """Finish the sums that a job left in the slots. No constraint can leave them unseen."""
        finisher = self._draw_job(item.budget, jobs.finishing(item), off=["finish"])
        self._job(finisher, keep_slots=True)
        self._send_out(finisher)

    def _send_out(self, item: JobItem) -> None:
        """Store the last of a job's results, and perhaps load them again, as anything."""
        rng = self._rng
        if not (item.outbound and len(made := self._results(item))):
            return
        beats = 2 + below(rng, 40)
        local = (int(made[-1]) // BEAT - below(rng, beats)) % (1 << width(Store, "local"))
        store = self._serve(beats, opcode=Opcode.STORE, target=Target.FEATURES, local=local)
        if rng.random() < 0.5:
            place = pick(rng, (Place.FEATURES, Place.FEATURES, Place.WEIGHTS, Place.PARAMS))
            shape = {name: getattr(store, name) for name in ("offset", "rows", "beats", "stride")}
            load = Load(region=store.region, target=place, **shape)
            load = replace(load, local=below(rng, len(self._known[place])))
            self._append_if_permitted(load, after_store=self._stream.started[Opcode.STORE])

    def _job(self, item: JobItem, refresh: bool = True, keep_slots: bool = False) -> None:
        rng, hardware = self._rng, self._hardware
        nest = Nest(job := item.instruction, hardware)
        slots = np.arange(min(job.groups * nest.positions, hardware.slots))
        started = self._known[Place.SLOTS] & (self._slot_bits >= SLOT_BITS[job.narrow])
        unstarted = job.resume and not (keep_slots or started[slots].all())
        if unstarted and not item.adjust(resume=0):
            starter = item.values | {"resume": 0, "finish": 0}
            self._job(self._draw_job(item.budget, starter, off=["resume"]), keep_slots=True)
        passes = np.arange(nest.passes)
        lines = np.unique(nest.reads(passes).addresses // hardware.line) * hardware.line
        run = lines[:, None] + np.arange(0, hardware.run, min(hardware.line, BEAT))
        reads = {
            Place.FEATURES: np.unique(run % hardware.fmap_bytes // BEAT),
            Place.WEIGHTS: np.unique(nest.weight_rows(passes[: job.weight_rows])),
            Place.PARAMS: np.unique(nest.param_rows()),
            Place.TABLES: np.array([job.table, job.table ^ 1])[: job.use_table << job.planes],
        }
        written = np.unique(nest.writes.addresses // BEAT)
        if nest.clocks > _LONGEST_LOOP_BACK and np.isin(written, reads[Place.FEATURES]).any():
            item.adjust(outbound=1)
            written = np.unique(self._results(item) // BEAT)
        job = item.instruction
        starved = job.feed in jobs.LONG_RINGS or job.span < jobs.full_span(job, hardware)
        stale = {
            Place.FEATURES: refresh and len(lines) < 32 and rng.random() < 0.5,
            Place.WEIGHTS: starved or (nest.passes < 8 and rng.random() < 0.3),
            Place.PARAMS: not job.wide or rng.random() < 0.3,
            Place.TABLES: rng.random() < 0.5,
        }
        wanted = [
            (place, stretch)
            for place, units in reads.items()
            for stretch in _stretches(
                place, units if stale[place] else units[~self._known[place][units]]
            )
        ]
        size = sum(len(each) * self._units[place] for place, each in wanted)
        if size > self._limits.operand_beats * BEAT:
            raise _TooDear
        for index in rng.permutation(len(wanted)):
            place, stretch = wanted[index]
            if place == Place.WEIGHTS and hardware.weight_bits == 8 and rng.random() < 0.25:
                data = operands.random_weights(rng, hardware, len(stretch), job, six_bits=True)
                self._load(place, stretch.start, data, six_bits=1)
            else:
                self._load(place, stretch.start, self._operands(place, stretch, job))
        whole = job.feed not in jobs.LONG_RINGS and job.reduce != Reduce.FOLD
        self._known[Place.SLOTS][slots] = whole and (job.keep or not job.finish)
        self._slot_bits[slots] = SLOT_BITS[job.narrow]
        place = Place.OUTBOUND if job.outbound else Place.FEATURES
        self._stream.append(job, reads, {place: written}, permits=item.permits)

    def _operands(self, place: Place, units: range, job: Job) -> bytes:
        rng, hardware = self._rng, self._hardware
        if place == Place.WEIGHTS:
            return operands.random_weights(rng, hardware, len(units), job)
        if place == Place.PARAMS:
            return operands.random_params(rng, hardware, len(units), job)
        if place == Place.FEATURES:
            return corners.image(rng, (len(units) * BEAT,)).astype(np.uint8).tobytes()
        masks = [int.from_bytes(rng.bytes(BEAT)) for _ in range(rng.integers(1, 3))]
        masks = masks if self._known[place][units.start] else [2**32 - 1, *masks[1:]]
        self._known[place][units.start] = True
        return b"".join(packing.pack_table(rng.permutation(256), mask) for mask in masks)

    def _load(self, place: Place, first: int, data: bytes, six_bits: int = 0) -> Transfer:
        size = len(self._known[place])
        if place != Place.WEIGHTS:  # Any other address wraps, so its upper bits may be anything.
            first += size * below(self._rng, (1 << width(Load, "local")) // size)
        where = {"target": place, "local": first, "six_bits": six_bits}
        return self._serve(len(data) // BEAT, data, opcode=Opcode.LOAD, **where)


def _stretches(place: Place, units: Beats) -> list[range]:
    """A few ranges that hold all of these sorted numbers, broken at the widest gaps."""
    if place == Place.TABLES or not len(units):  # A LOAD fills only one table.
        return [range(unit, unit + 1) for unit in units.tolist()]
    gaps = np.diff(units)
    widest = np.argsort(-gaps, kind="stable")[: _MOST_STRETCHES - 1]
    parts = np.split(units, np.sort(widest[gaps[widest] > 1]) + 1)
    return [range(int(part[0]), int(part[-1]) + 1) for part in parts]
