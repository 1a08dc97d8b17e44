"""The coverage report as HTML: one page with the holes first, and one for each source file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path

import jinja2

from dn_tb.cover.analysis import Analysis
from dn_tb.cover.code import KINDS, Block, Signal, format_ranges, set_bits
from dn_tb.cover.lcov import line_counts
from dn_tb.cover.plan import Verdict
from dn_tb.cover.waivers import Waiver
from dn_tb.run.job import Result

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Hole:
    """The uncovered points that share a line and an arm, or a signal."""

    kind: str
    file: str
    line: int
    source: str
    text: str
    points: int


def holes(analysis: Analysis) -> list[Hole]:
    """Lines and branches first, and then the signals with the most toggles missing."""
    found = [
        Hole(b.kind, b.file, b.line, analysis.source_line(b), f"{b.arm} never taken", 1)
        for b, count in analysis.code.blocks.items()
        if not count and b not in analysis.waived_blocks
    ]
    instances: dict[Signal, dict[Signal, int]] = defaultdict(dict)
    for signal, toggles in analysis.code.signals.items():
        if stuck := toggles.stuck & ~analysis.excused(signal):
            instances[signal._replace(instance="")][signal] = stuck
    found += [_stuck(analysis, masks) for masks in instances.values()]
    return sorted(found, key=lambda h: (KINDS.index(h.kind), -h.points, h.file, h.line))


def _stuck(analysis: Analysis, masks: dict[Signal, int]) -> Hole:
    """One hole for a signal's stuck bits in all its instances."""
    first, *others = sorted(masks)
    bits = format_ranges(set_bits(reduce(or_, masks.values())))
    text = f"{first.name}[{bits}] in {first.instance}" + f" and {len(others)} more" * bool(others)
    points = sum(analysis.code.signals[signal].missing(mask) for signal, mask in masks.items())
    return Hole("toggle", first.file, first.line, analysis.source_line(first), text, points)


def page_name(file: str) -> str:
    return f"{file.replace('/', '-')}.html"


def render(
    analysis: Analysis, verdicts: Sequence[Verdict], results: Sequence[Result], faults: list[str]
) -> Iterator[tuple[str, str]]:
    """Each page's file name and text. `faults` are the reasons for which the check fails."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["page"] = page_name
    templates.globals.update(analysis=analysis, kinds=KINDS)
    found = holes(analysis)
    yield (
        "index.html",
        templates.get_template("index.html").render(
            holes=found,
            verdicts=verdicts,
            results=results,
            faults=faults,
        ),
    )
    for file in analysis.sources:
        notes = defaultdict(list)
        for hole in (hole for hole in found if hole.file == file):
            notes[hole.line].append(hole)
        waived: list[tuple[Block | Signal, Waiver]] = [*analysis.waived_blocks.items()]
        waived += [(s, waiver) for s, masks in analysis.waived_bits.items() for waiver in masks]
        excused = {where.line: waiver for where, waiver in waived if where.file == file}
        toggled = {signal.line for signal in analysis.code.signals if signal.file == file}
        yield (
            page_name(file),
            templates.get_template("source.html").render(
                file=file,
                counts=line_counts(analysis, file),
                notes=notes,
                excused=excused,
                toggled=toggled,
            ),
        )
