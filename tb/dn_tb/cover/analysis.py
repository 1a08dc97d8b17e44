"""Sort every point into covered, waived and hole."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from dn_tb.base.cover import Point
from dn_tb.cover.aims import aim
from dn_tb.cover.code import KINDS, Block, CodeCoverage, Signal
from dn_tb.cover.waivers import Waiver
from dn_tb.run.session import Session


@dataclass(frozen=True)
class Score:
    covered: int
    waived: int
    total: int

    @property
    def holes(self) -> int:
        return self.total - self.covered - self.waived

    @property
    def fraction(self) -> float:
        """Of the points that are not waived. Nothing measured is nothing covered."""
        return self.covered / (self.total - self.waived) if self.total > self.waived else 0.0

    @property
    def percent(self) -> float:
        """Rounded down, so that a hole never reads as 100 %."""
        return math.floor(self.fraction * 10_000) / 100


@dataclass(frozen=True)
class PointCoverage:
    """A functional point's count in each bin, for one weight format or for both together."""

    point: Point
    weight_bits: int | None
    counts: Mapping[str, int]

    @property
    def holes(self) -> list[str]:
        return [name for name, count in self.counts.items() if not count]

    @property
    def aimed_holes(self) -> dict[str, list[str]]:
        """The holes under the command that aims at them, and those that have none under ""."""
        holes = defaultdict(list)
        for name in self.holes:
            found = aim(self.point.name, name, self.weight_bits)
            holes[found.command(self.weight_bits) if found else ""].append(name)
        return dict(holes)

    @property
    def score(self) -> Score:
        return Score(len(self.counts) - len(self.holes), 0, len(self.counts))


def functional_coverage(
    session: Session, points: Mapping[int, Iterable[Point]]
) -> list[PointCoverage]:
    """`points` gives each weight format's."""
    by_name: dict[str, dict[int, Point]] = defaultdict(dict)
    for bits, listed in points.items():
        for point in listed:
            by_name[point.name][bits] = point

    def counted(point: Point, formats: Iterable[int]) -> dict[str, int]:
        return {b: sum(session.functional[point.name, w, b] for w in formats) for b in point.bins}

    coverage = []
    for variants in by_name.values():
        first = next(iter(variants.values()))
        if first.each_format:
            coverage += [PointCoverage(p, bits, counted(p, [bits])) for bits, p in variants.items()]
        else:
            coverage.append(PointCoverage(first, None, counted(first, variants)))
    return coverage


@dataclass(frozen=True)
class Analysis:
    """`sources` has the lines of each RTL file that must be covered, by its path in the RTL.

    A point that was reached is never counted as waived.
    """

    code: CodeCoverage
    functional: Sequence[PointCoverage]
    waivers: Sequence[Waiver]
    sources: Mapping[str, Sequence[str]]

    def source_line(self, where: Block | Signal) -> str:
        return self.sources[where.file][where.line - 1]

    @cached_property
    def waived_blocks(self) -> dict[Block, Waiver]:
        return {
            block: waiver
            for block, count in self.code.blocks.items()
            for waiver in self.waivers
            if not count and waiver.excuses(block, self.source_line(block))
        }

    @cached_property
    def waived_bits(self) -> dict[Signal, dict[Waiver, int]]:
        """For each signal with a stuck bit, those that each waiver excuses."""
        found: dict[Signal, dict[Waiver, int]] = defaultdict(dict)
        for signal, toggles in self.code.signals.items():
            stuck = toggles.stuck
            for waiver in self.waivers if stuck else ():
                if mask := stuck & waiver.mask(signal, toggles.bits.bit_length()):
                    found[signal][waiver] = mask
                    stuck &= ~mask
        return dict(found)

    @cached_property
    def waived_points(self) -> Counter[Waiver]:
        points = Counter(self.waived_blocks.values())
        for signal, masks in self.waived_bits.items():
            points.update({w: self.code.signals[signal].missing(m) for w, m in masks.items()})
        return points

    @property
    def stale_waivers(self) -> list[Waiver]:
        return [waiver for waiver in self.waivers if not self.waived_points[waiver]]

    @property
    def unmeasured_files(self) -> list[str]:
        """A file that no bench instruments must not pass for one with no holes."""
        return sorted(set(self.sources) - self.code.files)

    def excused(self, signal: Signal) -> int:
        """The mask of a signal's waived bits."""
        return sum(self.waived_bits.get(signal, {}).values())

    def score(self, kind: str, file: str | None = None) -> Score:
        if kind != "toggle":
            blocks = [b for b in self.code.blocks if b.kind == kind and file in (None, b.file)]
            covered = sum(self.code.blocks[block] > 0 for block in blocks)
            return Score(covered, sum(block in self.waived_blocks for block in blocks), len(blocks))
        signals = {s: t for s, t in self.code.signals.items() if file in (None, s.file)}
        total = sum(2 * toggles.bits.bit_count() for toggles in signals.values())
        missing = sum(toggles.missing() for toggles in signals.values())
        waived = sum(toggles.missing(self.excused(signal)) for signal, toggles in signals.items())
        return Score(total - missing, waived, total)

    @cached_property
    def scores(self) -> dict[str, Score]:
        parts = [each.score for each in self.functional]
        functional = Score(sum(s.covered for s in parts), 0, sum(s.total for s in parts))
        return {**{kind: self.score(kind) for kind in KINDS}, "functional": functional}

    @property
    def figures(self) -> dict[str, float]:
        """The fraction covered of each kind, and the fraction of all points that is waived."""
        scores = self.scores
        waived = sum(s.waived for s in scores.values()) / sum(s.total for s in scores.values())
        return {**{kind: score.fraction for kind, score in scores.items()}, "waived": waived}
