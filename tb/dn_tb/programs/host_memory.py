"""Room in the host's memory for a random program's transfers, anywhere in 4 GiB."""

from collections.abc import Iterable
from typing import NamedTuple

from numpy.random import Generator

from dn_models.execution.chip import Span
from dn_models.geometry import BEAT
from dn_models.isa import Opcode, Region, Transfer

BEATS = 2**32 // BEAT
MOST_STRETCHES = 64
"""A transfer of more rows takes all the memory from its first to its last."""
_MARGIN = 512
"""Beats kept clear at each end of memory, and round the program's own."""
_MOST_CODE = 2**16


class _Stretch(NamedTuple):
    """Transfers with the same `sharers`, a region and an opcode, may overlap."""

    beats: range
    sharers: tuple[int, int] | None = None


class HostMemory:
    """The regions' addresses, in beats, and the stretches in use."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        room = BEATS - _MOST_CODE - 4 * _MARGIN
        self.bases = {region: _MARGIN + int(rng.integers(room)) for region in Region}
        self._data: list[Span] = []
        self._noise: list[tuple[Region, range]] = []
        self._written: list[tuple[Region, range]] = []
        start = self.bases[Region.IMAGE]
        self._used = [_Stretch(range(start - _MARGIN, start + _MOST_CODE))]

    def contents(self) -> list[Span]:
        """What the loads find: the data that was given for them, or else noise."""
        noise = _merged(self._noise)
        return self._data + [
            (at, s.start * BEAT, self._rng.bytes(len(s) * BEAT)) for at, s in noise
        ]

    def written(self) -> list[tuple[Region, range]]:
        return _merged(self._written)

    def size(self, region: Region) -> int:
        """The least size, in bytes, that lets every store to this region through."""
        return BEAT * max((span.stop for at, span in self._written if at == region), default=0)

    def room(self, transfer: Transfer) -> int:
        """A buffer that is written cannot wrap round the end of memory, though a read can."""
        base = self.bases[Region(transfer.region)]
        return BEATS if transfer.opcode == Opcode.LOAD else BEATS - _MARGIN - base

    def has_room(self, transfer: Transfer, shared: bool) -> bool:
        if transfer.offset + transfer.extent > self.room(transfer):
            return False
        return not any(
            new.stop > BEATS
            or any(
                new.start < old.stop and old.start < new.stop and (not shared or sharers != others)
                for old, others in self._used
            )
            for new, sharers in self._stretches(transfer, shared)
        )

    def claim(self, transfer: Transfer, shared: bool, data: bytes = b"") -> None:
        """Keep a transfer's beats for it. A load will find `data` there, if there is any."""
        self._used += self._stretches(transfer, shared)
        region, spans = Region(transfer.region), _spans(transfer)
        if not data:
            noted = self._written if transfer.opcode == Opcode.STORE else self._noise
            noted += [(region, span) for span in spans]
            return
        step = transfer.beats * BEAT
        pieces = [data[at : at + step] for at in range(0, len(data), step)]
        if len(spans) < len(pieces):
            pieces = [bytes((transfer.stride - transfer.beats) * BEAT).join(pieces)]
        self._data += [(region, s.start * BEAT, p) for s, p in zip(spans, pieces, strict=True)]

    def _stretches(self, transfer: Transfer, shared: bool) -> list[_Stretch]:
        base = self.bases[Region(transfer.region)]
        sharers = (transfer.region, transfer.opcode) if shared else None
        starts = (((base + span.start) % BEATS, len(span)) for span in _spans(transfer))
        return [_Stretch(range(start, start + length), sharers) for start, length in starts]


def _spans(transfer: Transfer) -> list[range]:
    """A few rows that lie far apart are stretches of their own."""
    if transfer.stride < transfer.beats + 4 or transfer.rows > MOST_STRETCHES:
        return [range(transfer.offset, transfer.offset + transfer.extent)]
    starts = (transfer.offset + row * transfer.stride for row in range(transfer.rows))
    return [range(start, start + transfer.beats) for start in starts]


def _merged(spans: Iterable[tuple[Region, range]]) -> list[tuple[Region, range]]:
    merged: list[tuple[Region, range]] = []
    for region, span in sorted(spans, key=lambda each: (each[0], each[1].start)):
        if merged and merged[-1][0] == region and span.start < (last := merged[-1][1]).stop:
            merged[-1] = (region, range(last.start, max(last.stop, span.stop)))
        else:
            merged.append((region, span))
    return merged
