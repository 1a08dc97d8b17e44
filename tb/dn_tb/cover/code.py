"""Line, branch and toggle points, as Verilator writes them to coverage.dat."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

KINDS = ("line", "branch", "toggle")
_RTL = "rtl/"
_RECORD = re.compile(r"^C '(.*)' (\d+)$", re.MULTILINE)


class CodePoint(NamedTuple):
    """`what` is a branch's arm, or a bit and its direction, such as `sum_o[3]:0->1`.

    Each instance of a module has toggle points of its own. Its lines and branches are shared, and
    have no `instance`. `span` lists a block's source lines, as in `12-14,17`.
    """

    kind: str
    file: str
    line: int
    column: int
    what: str
    instance: str = ""
    span: str = ""

    @property
    def lines(self) -> list[int]:
        return parse_ranges(self.span) or [self.line]


def parse_ranges(text: str) -> list[int]:
    """`2-4,7` is 2, 3, 4 and 7."""
    ranges = [part.split("-") for part in text.split(",") if part]
    return [n for ends in ranges for n in range(int(ends[0]), int(ends[-1]) + 1)]


def format_ranges(numbers: Iterable[int]) -> str:
    runs = groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0])
    ends = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in ends)


def read_points(path: Path) -> Counter[CodePoint]:
    """Every point of the RTL's own files, with its count. A count of 0 is kept."""
    counts: Counter[CodePoint] = Counter()
    for key, count in _RECORD.findall(path.read_text(encoding="utf-8")):
        fields = dict(pair.split("\x02", 1) for pair in key.split("\x01")[1:])
        kind = fields["page"].partition("/")[0].removeprefix("v_")
        if kind in KINDS and fields["f"].startswith(_RTL):
            point = CodePoint(
                kind,
                fields["f"].removeprefix(_RTL),
                int(fields["l"]),
                int(fields.get("n", 0)),
                fields["o"],
                # The first name is the wrapper's.
                fields["h"].strip(".").partition(".")[2] if kind == "toggle" else "",
                fields.get("S", ""),
            )
            counts[point] += int(count)
    return counts
