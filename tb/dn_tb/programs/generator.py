"""Draw whole programs: jobs, the loads that they need, and transfers for their own sake."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models import packing
from dn_models.execution import Chip, Place
from dn_models.execution.chip import Span, local_bytes
from dn_models.execution.nest import Nest
from dn_models.geometry import BEAT, TABLE_ENTRIES, ceil_div
from dn_models.isa import End, Header, Job, Load, Opcode, Region, Store, Target, Transfer, max_count
from dn_models.registers import Register
from dn_tb.base import corners
from dn_tb.base.corners import pick
from dn_tb.programs import jobs
from dn_tb.programs.fields import LOOP_STEPS, below, width, with_noise
from dn_tb.programs.host_memory import HostMemory
from dn_tb.programs.stream import Stream

Beats = NDArray[np.integer]

EXTREMES = (
    *LOOP_STEPS,
    jobs.MANY_SLOTS,
    *(f"{kind} {count}" for kind in ("load", "store") for count in ("beats", "rows")),
    "program",
)
"""The counts of which a program can take one to its largest."""

_MOST_STRETCHES = 6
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


def random_program(
    rng: Generator, chip: Chip, steps: int, *, extreme: str = "", most_beats: int = 2**32
) -> RandomProgram:
    """A legal program for a chip in this state, whose jobs have about so many steps at most.

    It loads what its jobs need and the chip lacks. A job is passed over if that would take more
    than `most_beats`. `extreme` is one of `EXTREMES`, or nothing.
    """
    writer = _Writer(rng, chip, most_beats)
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
    def __init__(self, rng: Generator, chip: Chip, most_beats: int) -> None:
        self._rng, self._most_beats = rng, most_beats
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
        self._units = units | {Place.TABLES: hardware.table_beats * BEAT}
        self._stream = Stream(rng, {place: len(known) for place, known in self._known.items()})
        self._host = HostMemory(rng)

    def finish(self) -> RandomProgram:
        stream = [*self._stream.instructions, End()]
        set_up = stream[: pick(self._rng, (0, below(self._rng, len(stream))))]
        body, length = (1 + sum(each.BEATS for each in part) for part in (set_up, stream))
        header = Header(config=self._hardware.config, body=body, length=length)
        return RandomProgram(
            b"".join(record.encode() for record in (header, *stream)),
            {region: base * BEAT for region, base in self._host.bases.items()},
            {region: self._host.size(region) for region in (Region.OUTPUT, Region.SCRATCH)},
            self._host.contents,
            self._host.written,
        )

    def extreme(self, name: str, steps: int) -> None:
        rng = self._rng
        kind, _, count = name.partition(" ")
        if name == "program":
            self._lengthen()
        elif not count:
            # One undefined operand could leave all of a long job's results undefined, and earlier
            # jobs may have made some. So it loads everything that it reads.
            for known in self._known.values():
                known[:] = False
            job = self._job(jobs.random_job(rng, self._hardware, steps, name))
            (self._resume if name == jobs.MANY_SLOTS else self._send_out)(job)
        else:
            total = max_count(Transfer, count)
            rows = total if count == "rows" else 1
            if kind == "store":
                self._store(below(rng, 1 << width(Store, "local")), total, rows)
            else:
                self._load(Place.FEATURES, 0, rng.bytes(total * BEAT), rows)
            self.jobs(steps)

    def jobs(self, steps: int) -> None:
        """A job, and perhaps one that goes on from its sums, or at once reads its last result."""
        rng = self._rng
        with suppress(_TooDear):
            job = self._job(jobs.random_job(rng, self._hardware, 1 + below(rng, steps)))
            if not job.finish:
                self._resume(job)
            elif job.outbound:
                self._send_out(job)
            elif rng.random() < 0.6 and len(made := Nest(job, self._hardware).writes.addresses):
                reader = jobs.random_job(rng, self._hardware, 1 + below(rng, steps))
                line, first = self._hardware.line, reader.base + reader.row + reader.column
                moved = (int(made[-1]) // line - first // line) * line
                self._job(replace(reader, base=reader.base + moved, gap=0), refresh=False)

    def transfers(self) -> None:
        """Several short ones, which may stop in the middle of a row or a table."""
        rng = self._rng
        for _ in range(pick(rng, (1, 2, 1 + below(rng, 24)))):
            beats = 1 + below(rng, pick(rng, (4, 4, min(600, self._most_beats // 4))))
            if rng.random() < 0.4:
                self._store(below(rng, 1 << width(Store, "local")), beats)
            else:
                place = Place(pick(rng, list(Target)))
                self._load(place, below(rng, len(self._known[place])), rng.bytes(beats * BEAT))

    def _lengthen(self) -> None:
        """To about the size of the program RAM, with loads that each go to a place of their own."""
        length = sum(each.BEATS for each in self._stream.instructions)
        wanted = self._hardware.program_beats - length + pick(self._rng, (-100, -60, 0, 70))
        first = self._load(Place.FEATURES, 0, self._rng.bytes(64 * BEAT), rows=1)
        size = len(self._known[Place.FEATURES])
        for index, local in self._rng.integers((64, size), size=(max(wanted, 0), 2)).tolist():
            load = replace(first, offset=first.offset + index, beats=1, local=local)
            self._stream.append(load, {}, {Place.FEATURES: np.array([local])})

    def _resume(self, job: Job) -> None:
        """Finish the sums that a job left in the slots, as they are."""
        loops = {"lines": 1, "taps": 1, "depths": 1, "resume": 1, "finish": 1, "wide": 1}
        plain = {"use_table": 0, "pairs": 0, "pool_rows": 1, "parts": 4}
        mask = 2**32 - 1 if job.feed not in jobs.LONG_RINGS else 0x01010101
        self._send_out(self._job(replace(job, mask=mask, **loops, **plain), keep_slots=True))

    def _send_out(self, job: Job) -> None:
        """Store the last of a job's results, and perhaps load them again, as anything."""
        rng, made = self._rng, Nest(job, self._hardware).writes.addresses
        if not (job.outbound and len(made)):
            return
        beats = 2 + below(rng, 40)
        store = self._store(int(made[-1]) // BEAT - below(rng, beats), beats)
        if rng.random() < 0.5:
            place = pick(rng, (Place.FEATURES, Place.FEATURES, Place.WEIGHTS, Place.PARAMS))
            shape = {name: getattr(store, name) for name in ("offset", "rows", "beats", "stride")}
            load = Load(region=store.region, target=place, **shape)
            load = replace(load, local=below(rng, len(self._known[place])))
            self._append_load(load, after_store=self._stream.started[Opcode.STORE])

    def _job(self, job: Job, refresh: bool = True, keep_slots: bool = False) -> Job:
        rng, hardware = self._rng, self._hardware
        nest = Nest(job, hardware)
        passes = np.arange(nest.passes)
        lines = np.unique(nest.reads(passes).addresses // hardware.line) * hardware.line
        run = lines[:, None] + np.arange(0, hardware.run, min(hardware.line, BEAT))
        reads = {
            Place.FEATURES: np.unique(run % hardware.fmap_bytes // BEAT),
            Place.WEIGHTS: np.unique(nest.weight_rows(passes)),
            Place.PARAMS: np.unique(nest.param_rows()),
            Place.TABLES: np.array([job.table][: job.use_table], int),
        }
        written = np.unique(nest.writes.addresses // BEAT)
        if nest.clocks > _LONGEST_LOOP_BACK and np.isin(written, reads[Place.FEATURES]).any():
            job = replace(job, outbound=1)
            written = np.unique(Nest(job, hardware).writes.addresses // BEAT)
        slots = np.arange(min(job.groups * nest.positions, hardware.slots))
        if not (keep_slots or self._known[Place.SLOTS][slots].all()):
            job = replace(job, resume=0)
        stale = {
            Place.FEATURES: refresh and len(lines) < 32 and rng.random() < 0.5,
            Place.WEIGHTS: job.feed in jobs.LONG_RINGS or (nest.passes < 8 and rng.random() < 0.3),
            Place.PARAMS: not job.wide or rng.random() < 0.3,
            Place.TABLES: rng.random() < 0.5,
        }
        wanted = [
            (place, stretch)
            for place, units in reads.items()
            for stretch in _stretches(units if stale[place] else units[~self._known[place][units]])
        ]
        if sum(len(each) * self._units[place] for place, each in wanted) > self._most_beats * BEAT:
            raise _TooDear
        for index in rng.permutation(len(wanted)):
            place, stretch = wanted[index]
            self._load(place, stretch.start, self._operands(place, stretch, job))
        self._known[Place.SLOTS][slots] = job.feed not in jobs.LONG_RINGS
        place = Place.OUTBOUND if job.outbound else Place.FEATURES
        self._stream.append(job, reads, {place: written})
        return job

    def _operands(self, place: Place, units: range, job: Job) -> bytes:
        rng, hardware = self._rng, self._hardware
        if place == Place.WEIGHTS:
            return jobs.random_weights(rng, hardware, len(units), job)
        if place == Place.PARAMS:
            return jobs.random_params(rng, hardware, len(units), job)
        if place == Place.FEATURES:
            return corners.image(rng, (len(units) * BEAT,)).astype(np.uint8).tobytes()
        masks = [int.from_bytes(rng.bytes(BEAT)) for _ in range(rng.integers(1, 3))]
        masks = masks if self._known[place][units.start] else [2**32 - 1, *masks[1:]]
        self._known[place][units.start] = True
        return b"".join(packing.pack_table(rng.permutation(256), mask) for mask in masks)

    def _load(self, place: Place, first: int, data: bytes, rows: int = 0) -> Load:
        known = self._known[place]
        if place != Place.TABLES:
            known[(first + np.arange(len(data) // self._units[place])) % len(known)] = True
        if place != Place.WEIGHTS:  # Any other address wraps, so its upper bits may be anything.
            first += len(known) * below(self._rng, (1 << width(Load, "local")) // len(known))
        load = self._host.load(Load(target=place, local=first), data, rows)
        self._append_load(load)
        return load

    def _append_load(self, load: Load, after_store: int = 0) -> None:
        place = Place(load.target)
        count = ceil_div(load.rows * load.beats * BEAT, self._units[place])
        units = (load.local + np.arange(1 if place == Place.TABLES else count)) % len(
            self._known[place]
        )
        self._stream.append(with_noise(self._rng, load), {}, {place: units}, after_store)

    def _store(self, local: int, beats: int, rows: int = 0) -> Store:
        store = self._host.store(Store(local=local % (1 << width(Store, "local"))), beats, rows)
        read = local_bytes(store, self._hardware)[::BEAT] // BEAT
        self._stream.append(with_noise(self._rng, store), {Place.OUTBOUND: read}, {})
        return store


def _stretches(units: Beats) -> list[range]:
    """A few ranges that hold all of these sorted numbers, broken at the widest gaps."""
    if not len(units):
        return []
    gaps = np.diff(units)
    widest = np.argsort(-gaps, kind="stable")[: _MOST_STRETCHES - 1]
    parts = np.split(units, np.sort(widest[gaps[widest] > 1]) + 1)
    return [range(int(part[0]), int(part[-1]) + 1) for part in parts]
