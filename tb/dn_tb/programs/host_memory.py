"""Room in the host's memory for a random program's transfers, anywhere in 4 GiB."""

from dataclasses import replace
from typing import TypeVar

from numpy.random import Generator

from dn_models.execution.chip import Span
from dn_models.geometry import BEAT
from dn_models.isa import Load, Region, Store, Transfer, max_count
from dn_tb.base.corners import pick
from dn_tb.programs.fields import below, width

Kind = TypeVar("Kind", Load, Store)

_BEATS = 2**32 // BEAT
_MARGIN = 512
"""Beats kept clear at each end of memory, and round the program's own."""
_MOST_CODE = 2**16
_FEW_ROWS = 6


class HostMemory:
    """The regions' addresses, in beats, and the stretches in use. No two stretches overlap."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        room = _BEATS - _MOST_CODE - 4 * _MARGIN
        self.bases = {region: _MARGIN + int(rng.integers(room)) for region in Region}
        self.contents: list[Span] = []
        self.written: list[tuple[Region, range]] = []
        start = self.bases[Region.IMAGE]
        self._used = [range(start - _MARGIN, start + _MOST_CODE)]

    def size(self, region: Region) -> int:
        """The least size, in bytes, that lets every store to this region through."""
        return BEAT * max((span.stop for at, span in self.written if at == region), default=0)

    def load(self, load: Load, data: bytes, rows: int = 0) -> Load:
        """`load`, reading `data` from somewhere new, in so many rows if any are given."""
        region = pick(self._rng, list(Region))
        load = self._placed(replace(load, region=region), len(data) // BEAT, rows, apart=True)
        step = load.beats * BEAT
        pieces = [data[at : at + step] for at in range(0, len(data), step)]
        spans = _spans(load)
        if len(spans) == 1:
            pieces = [bytes((load.stride - load.beats) * BEAT * (load.rows > 1)).join(pieces)]
        for span, piece in zip(spans, pieces, strict=True):
            self.contents.append((region, span.start * BEAT, piece))
        return load

    def store(self, store: Store, beats: int, rows: int = 0) -> Store:
        """`store`, writing so many beats somewhere new. Its own rows may overlap."""
        region = pick(self._rng, (Region.OUTPUT, Region.SCRATCH))
        store = self._placed(replace(store, region=region), beats, rows, apart=False)
        self.written += [(region, span) for span in _spans(store)]
        return store

    def _placed(self, transfer: Kind, total: int, rows: int, apart: bool) -> Kind:
        rng = self._rng
        least = -(-total // max_count(Transfer, "beats"))
        fitting = [n for n in range(least, min(total, max(40, 2 * least)) + 1) if total % n == 0]
        rows = rows or pick(rng, (fitting[0], pick(rng, fitting)))
        beats, base = total // rows, self.bases[Region(transfer.region)]
        # A buffer that is written cannot wrap round the end of memory, though a read can.
        room = _BEATS if isinstance(transfer, Load) else _BEATS - _MARGIN - base
        while True:
            far = rows <= _FEW_ROWS and rng.random() < 0.6
            stride = below(rng, 1 << width(Transfer, "stride")) if far else below(rng, beats + 4)
            stride = max(stride, beats) if apart and rows > 1 else stride
            drawn = replace(transfer, rows=rows, beats=beats, stride=stride)
            if drawn.extent < room:
                drawn = replace(drawn, offset=below(rng, room - drawn.extent + 1))
                if self._claim(base, _spans(drawn)):
                    return drawn

    def _claim(self, base: int, spans: list[range]) -> bool:
        starts = [(base + span.start) % _BEATS for span in spans]
        wanted = [range(at, at + len(span)) for at, span in zip(starts, spans, strict=True)]
        clash = any(a.start < b.stop and b.start < a.stop for a in wanted for b in self._used)
        if clash or any(span.stop > _BEATS for span in wanted):
            return False
        self._used += wanted
        return True


def _spans(transfer: Transfer) -> list[range]:
    """Rows that lie far apart are stretches of their own."""
    if transfer.stride < transfer.beats + 4:
        return [range(transfer.offset, transfer.offset + transfer.extent)]
    starts = (transfer.offset + row * transfer.stride for row in range(transfer.rows))
    return [range(start, start + transfer.beats) for start in starts]
