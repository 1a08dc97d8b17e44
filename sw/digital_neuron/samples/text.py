"""Split a text table into rows, however a spreadsheet or a script saved it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from charset_normalizer import from_bytes

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.limits import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, describe_bytes
from digital_neuron.samples.opening import open_bytes

_LIKELY_ENCODINGS = {"utf_8": 3, "cp1252": 2, "latin_1": 1}
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_SEPARATORS = "\t;|, "
_ONE_COLUMN = "\0"  # a separator that no text holds
_HEAD_BYTES = 1 << 16
_HEAD_LINES = 20
_OUTLINE_CHARACTERS = 199  # 100 values
_MAX_CELL_LINES = 20
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_QUOTED = re.compile(r'(?<![^\s;|,])"[^"]*(""[^"]*)*"')
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a\n")
_COMMENTS = ("# ", "```")


class Row(NamedTuple):
    """The trimmed cells of one line, less any empty ones at its end."""

    line: int
    cells: list[str]


def read_rows(path: Path, max_bytes: int) -> Iterator[Row]:
    """Every row that has something in it, one at a time."""
    lines = read_lines(path, max_bytes)
    head = list(itertools.islice(lines, _HEAD_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0][1], re.IGNORECASE)):
        separator, head = declared[1], head[1:]
    else:
        separator = _separator(path, "\n".join(text for _, text in head))
    lines = itertools.chain(head, lines)
    for line, text in lines:
        try:
            cells = list(map(str.strip, _split(text, separator, lines)))
        except csv.Error as error:
            raise UserError(f"{path}: line {line}: {error}") from error
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def quote_cell(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def read_lines(path: Path, max_bytes: int) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that is neither empty nor a comment."""
    with open_bytes(path) as stream:
        encoding = _encoding(stream.read(_HEAD_BYTES))
        stream.seek(0)
        file = io.TextIOWrapper(stream, encoding, errors="replace")
        stored, characters, idle = path.stat().st_size, 0, 0
        for line, raw in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if _CONTROL.search(raw, 0, _HEAD_BYTES):
                raise UserError(
                    f"{path}: is not .npy, .npz, IDX, text, PNG, JPEG or BMP, or is corrupt; save "
                    "a spreadsheet as CSV, and what a pickle or HDF5 file holds with numpy.save"
                )
            if len(raw) == MAX_LINE_CHARACTERS:
                raise UserError(f"{path}: line {line} is over {len(raw):,} characters long")
            if max(stored, characters := characters + len(raw)) > max_bytes:
                raise UserError(f"{path}: is larger than the limit of {describe_bytes(max_bytes)}")
            text = raw.translate(_INVISIBLE)
            if text.strip().strip(_SEPARATORS) and not text.lstrip().startswith(_COMMENTS):
                yield line, text
            elif (idle := idle + 1) > MAX_IDLE_LINES:
                raise UserError(f"{path}: has over {MAX_IDLE_LINES:,} empty lines")


def _encoding(head: bytes) -> str:
    if len(head) == _HEAD_BYTES:  # the library refuses a character that is cut in two
        ends = (end for end in range(len(head), 0, -4) if head[end - 4 : end].isascii())
        head = head[: next(ends, 0)]
    # The library likes prose, and would refuse a table or take its UTF-8 minus signs for letters.
    known = [*_LIKELY_ENCODINGS, *_WIDE_ENCODINGS]
    found = from_bytes(head, threshold=math.inf, cp_isolation=known, preemptive_behaviour=False)
    best = max(found, key=lambda it: ("\0" not in str(it), _LIKELY_ENCODINGS.get(it.encoding, 0)))
    return best.encoding


def _separator(path: Path, head: str) -> str:
    from clevercsv import Detector  # slow to load

    # Any mark may be taken for a separator, so titles and odd long lines are not shown.
    lines = _QUOTED.sub("0", head).split("\n")
    outlines = [_outline(line)[:_OUTLINE_CHARACTERS] for line in lines[len(lines) // 2 :]]
    usual = [one for one in outlines if len(one) <= median_high(map(len, outlines))]
    dialect = Detector().detect("\n".join(usual), delimiters=_SEPARATORS)
    if dialect is None:
        raise UserError(f"{path}: the separator is ambiguous; name it in a first line, as `sep=;`")
    return dialect.delimiter or _ONE_COLUMN


def _outline(line: str) -> str:
    """The line with 1 for each value, so that `sea lion` and `1 200,5` are not taken for two.

    A run of commas becomes one, since those of `1,234,567.5` would outvote the separator.
    """
    if re.search(r"[\d.]", line) and not re.search(r"[\t;|,]", line.strip()):
        return " ".join("1" for _ in line.split())
    return re.sub(r"(,1)+", ",1", re.sub(r"[^\t;|,]+", "1", line))


def _split(text: str, separator: str, later: Iterator[tuple[int, str]]) -> list[str]:
    def lines() -> Iterator[str]:  # the reader goes on only while a quote is open
        yield text
        yield from (" " + more for _, more in itertools.islice(later, _MAX_CELL_LINES))
        raise csv.Error("a quote is never closed")

    if '"' not in text:  # quicker
        return text.split(None if separator == " " else separator)
    return next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
