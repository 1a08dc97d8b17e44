"""Carry out jobs."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dn_models.execution import lanes
from dn_models.execution.doubt import PENDING, Place, Reason, doubt
from dn_models.execution.memory import Addresses, Cells, Memory, Slots, Turn
from dn_models.execution.nest import SUM_BYTES, Nest, Numbers
from dn_models.execution.results import results
from dn_models.geometry import BEAT, NT_ELEMENTS, SLOT_BITS, WORD
from dn_models.isa import Feed, Job, Reduce, max_count

_STEPS_AT_ONCE = 1024
_CLOCK_BITS = 40


class Engine:
    """One run's jobs, in order. Its clock is the earliest possible: any job may start later."""

    def __init__(self, memories: Mapping[Place, Memory], ends: Numbers) -> None:
        self._memories, self._ends = memories, ends
        self._clock = 0
        self._in_flight: list[tuple[int, Addresses, Numbers]] = []

    def run(self, turn: Turn, nest: Nest) -> Cells:
        """The bytes for `nest.writes`. The caller writes them."""
        self._clock += nest.job.gap
        in_flight = [
            (number, addresses[late], visible[late])
            for number, addresses, visible in self._in_flight
            if self._ends[number] > turn.number and (late := visible > self._clock).any()
        ]
        unsettled = [(addresses, visible - self._clock) for _, addresses, visible in in_flight]
        made = _Job(self._memories, turn, nest, unsettled).run()
        if not nest.job.outbound:
            visible = self._clock + nest.writes.clocks + nest.hardware.pipeline.visible_after
            in_flight.append((turn.number, nest.writes.addresses, visible))
        self._clock, self._in_flight = self._clock + nest.clocks, in_flight
        return made


class _Job:
    """`unsettled` are earlier jobs' writes, with the clock from which each is surely there."""

    def __init__(
        self,
        memories: Mapping[Place, Memory],
        turn: Turn,
        nest: Nest,
        unsettled: list[tuple[Addresses, Numbers]],
    ) -> None:
        self._memories, self._turn, self._nest, self._unsettled = memories, turn, nest, unsettled
        self._job, self._hardware = nest.job, nest.hardware
        slots = memories[Place.SLOTS]
        assert isinstance(slots, Slots)
        self._features, self._slots = memories[Place.FEATURES], slots
        count = len(nest.writes.addresses)
        self._made = Cells(np.zeros(count, np.uint8), np.full(count, PENDING))
        self._overwritten: NDArray[np.bool_] | None = None
        if count and not nest.job.outbound:
            self._overwritten = np.zeros(self._features.size // WORD, bool)
            self._overwritten[nest.writes.addresses // WORD] = True

    def run(self) -> Cells:
        """A job that reads its own results is run again until each has been worked out."""
        if not self._nest.positions:
            return self._made
        slots = self._slots
        before = slots.values.copy(), slots.doubts.copy(), slots.bits.copy()
        while True:
            self._made = self._attempt()
            if PENDING not in self._made.doubts and PENDING not in slots.doubts:
                return self._made
            slots.values[:], slots.doubts[:], slots.bits[:] = before

    def _attempt(self) -> Cells:
        nest, count = self._nest, self._hardware.accumulators
        row_bytes = self._hardware.param_beats * BEAT
        rows = nest.param_rows()[:, None] * row_bytes + np.arange((SUM_BYTES + 1) * count)
        params = self._memories[Place.PARAMS].read(self._turn, rows)
        data, doubts = (each[:, : SUM_BYTES * count] for each in params)
        biases = Cells(data.copy().view("<i4"), doubts.reshape(-1, count, SUM_BYTES).max(axis=2))
        terms = self._terms()
        groups = [self._group(group, terms, biases) for group in range(self._job.groups)]
        if not self._job.finish:
            return self._made
        sums = Cells(*(np.stack(each) for each in zip(*groups, strict=True)))
        scales = Cells(*(each[:, None, SUM_BYTES * count :] for each in params))
        return results(nest, sums, scales, partial(self._memories[Place.TABLES].read, self._turn))

    def _group(self, group: int, terms: Iterator[Cells], biases: Cells) -> Cells:
        """What each position leaves in its slot in the group's last pass.

        A pass with more positions than there are slots goes round them, a lap at a time.
        """
        job, positions, count = self._job, self._nest.positions, self._hardware.accumulators
        used = min(positions, self._hardware.slots)
        slots = (group * positions + np.arange(used)) % self._hardware.slots
        cells = slots[:, None] * count + np.arange(count)
        bits = SLOT_BITS[job.narrow]
        values, doubts = self._slots.read_low(self._turn, cells, bits)
        last = Cells(np.empty((positions, count), np.int32), np.empty((positions, count), np.int64))
        for number in range(self._nest.group_passes):
            term = next(terms)
            for first in range(0, positions, used):
                lap, size = slice(first, first + used), min(used, positions - first)
                value, unknown = values[:size], doubts[:size]
                if number == 0 and not job.resume:
                    value[:], unknown[:] = biases.values[group], biases.doubts[group]
                elif job.narrow:
                    value[:] = value << SLOT_BITS[0] - bits >> SLOT_BITS[0] - bits
                if job.reduce == Reduce.MAX:
                    np.maximum(value & 255, term.values[lap] & 255, out=value)
                else:
                    value += term.values[lap]
                np.maximum(unknown, term.doubts[lap], out=unknown)
                if number == self._nest.group_passes - 1:
                    last.values[lap], last.doubts[lap] = value, unknown
                    if job.finish and not job.keep:
                        unknown[:] = doubt(self._turn.pc, Reason.UNKEPT, Place.SLOTS, cells[:size])
        self._slots.write_low(self._turn, cells, Cells(values, doubts), bits)
        return last

    def _terms(self) -> Iterator[Cells]:
        """For each pass in turn, what each position adds to each accumulator."""
        nest, job = self._nest, self._job
        at_once = max(1, _STEPS_AT_ONCE // max(nest.pass_steps, NT_ELEMENTS))
        for first in range(0, nest.passes, at_once):
            passes = np.arange(first, min(first + at_once, nest.passes))
            reads = nest.reads(passes)
            seen = lanes.windows(nest, reads)
            x = self._read(seen, np.broadcast_to(reads.clocks[:, None, :, None], seen.inside.shape))
            shifts = np.full(len(passes), job.shift, np.int32)
            if job.feed == Feed.PRODUCT:
                upper = (passes % job.depths > 0) & (self._hardware.product_passes > 1)
                values, doubts = lanes.activation_products(nest, self._turn.pc, seen, x, upper)
                shifts = (shifts + upper) % max_count(Job, "shift")
            else:
                values, doubts = lanes.products(nest, self._turn.pc, seen, x, self._weights(passes))
            summed = job.reduce in (Reduce.NT, Reduce.PAIR, Reduce.ALL)
            if summed:
                by_nt = (*values.shape[:2], -1, NT_ELEMENTS)
                values[..., ::NT_ELEMENTS] = values.reshape(by_nt).sum(axis=3)
                doubts[..., ::NT_ELEMENTS] = doubts.reshape(by_nt).max(axis=3)
            if job.feed in (Feed.RING7, Feed.RING9):
                alone = np.flatnonzero(np.arange(values.shape[2]) % NT_ELEMENTS | (not summed))
                doubts[..., alone] = doubt(self._turn.pc, Reason.RING, Place.SLOTS, alone)
            if job.reduce == Reduce.FOLD and self._hardware.nts > 1:
                half = values.shape[2] // 2
                values[..., :half] += values[..., half:]
                np.maximum(doubts[..., :half], doubts[..., half:], out=doubts[..., :half])
                upper = np.arange(half, 2 * half)
                doubts[..., half:] = doubt(self._turn.pc, Reason.UNKEPT, Place.SLOTS, upper)
            if job.reduce != Reduce.MAX:
                values *= 16 ** shifts[:, None, None]
            yield from map(Cells, values, doubts)

    def _weights(self, passes: Numbers) -> Cells:
        row_bytes = self._hardware.weight_beats * BEAT
        rows = self._nest.weight_rows(passes)[:, None] * row_bytes + np.arange(row_bytes)
        packed = self._memories[Place.WEIGHTS].read(self._turn, rows)
        return lanes.decode_weights(packed, self._hardware)

    def _read(self, seen: lanes.Windows, clocks: Numbers) -> Cells:
        features, addresses = self._features, seen.addresses
        values, doubts = features.read(self._turn, addresses)
        if clocks.flat[0] < self._hardware.pipeline.visible_after:
            for written, visible in self._unsettled:
                settles = np.zeros(features.size // WORD, np.int64)
                np.maximum.at(settles, written // WORD, visible)
                early = clocks < settles.take(addresses // WORD)
                features.mark(self._turn, Reason.TOO_SOON, early, addresses, doubts)
        written_words = self._overwritten
        if written_words is not None and (own := written_words.take(addresses // WORD)).any():
            found = Cells(values[own], doubts[own])
            values[own], doubts[own] = self._read_back(addresses[own], clocks[own], found)
        if not seen.inside.all():
            values[~seen.inside] = self._job.pad
            doubts *= seen.inside
        if seen.absent.any():
            features.mark(self._turn, Reason.NO_BYTE, seen.absent, addresses, doubts)
        return Cells(values, doubts)

    def _read_back(self, addresses: Addresses, clocks: Numbers, old: Cells) -> Cells:
        """Bytes of words that this job also writes. Within a job, the timing is exact."""
        writes = self._nest.writes
        meeting = writes.clocks + self._hardware.pipeline.visible_after - 1
        keys = writes.addresses << _CLOCK_BITS | meeting
        order = np.argsort(keys)
        wanted = addresses.astype(np.int64) << _CLOCK_BITS | clocks
        latest = order[np.searchsorted(keys[order], wanted, side="right") - 1]
        after = (writes.addresses[latest] == addresses) & (keys[latest] <= wanted)
        values, doubts = (
            np.where(after, a[latest], b) for a, b in zip(self._made, old, strict=True)
        )
        met = np.isin(
            addresses.astype(np.int64) // WORD << _CLOCK_BITS | clocks,
            writes.addresses // WORD << _CLOCK_BITS | meeting,
        )
        self._features.mark(self._turn, Reason.TOO_SOON, met, addresses, doubts)
        self._features.mark_races(self._turn, addresses, doubts)
        return Cells(values, doubts)
