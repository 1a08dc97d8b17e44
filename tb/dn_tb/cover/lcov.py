"""Line and branch coverage as an LCOV trace file. Waived points are left out."""

from collections.abc import Iterator

from dn_tb.cover.analysis import Analysis
from dn_tb.cover.code import Block


def line_counts(analysis: Analysis, file: str) -> dict[int, int]:
    """For each source line in a block, the count of the least-run block that it is part of."""
    counts: dict[int, int] = {}
    for block, count in _blocks(analysis, file):
        for line in block.lines:
            counts[line] = min(count, counts.get(line, count))
    return dict(sorted(counts.items()))


def trace_file(analysis: Analysis) -> str:
    return "".join(f"{line}\n" for file in analysis.sources for line in _record(analysis, file))


def _blocks(analysis: Analysis, file: str) -> list[tuple[Block, int]]:
    counted = analysis.code.blocks.items()
    return sorted((b, n) for b, n in counted if b.file == file and b not in analysis.waived_blocks)


def _record(analysis: Analysis, file: str) -> Iterator[str]:
    branches = [(b.line, count) for b, count in _blocks(analysis, file) if b.kind == "branch"]
    lines = line_counts(analysis, file)
    yield f"SF:rtl/{file}"
    yield from (f"BRDA:{line},0,{index},{count}" for index, (line, count) in enumerate(branches))
    yield f"BRF:{len(branches)}"
    yield f"BRH:{sum(count > 0 for _, count in branches)}"
    yield from (f"DA:{line},{count}" for line, count in lines.items())
    yield f"LF:{len(lines)}"
    yield f"LH:{sum(count > 0 for count in lines.values())}"
    yield "end_of_record"
