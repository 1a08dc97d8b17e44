"""Split a text table into rows, however a spreadsheet or a script saved it."""

import codecs
import csv
import io
import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from digital_neuron.errors import UserError
from digital_neuron.samples.limits import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, describe_bytes
from digital_neuron.samples.streams import open_bytes

MAX_PREAMBLE_ROWS = 20
"""Titles, headings and units above a table."""

_MARKS = (  # UTF-32 first, because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 1 << 16
_SNIFFED_LINES = 20
_SEPARATORS = "\t;|,"  # the comma last: beside any of the others it is a decimal comma
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_QUOTED = re.compile(r'"[^"]*"')
_OPENING_QUOTE = re.compile(r'(^|[\t;|, ])"')
_MAX_CELL_LINES = 20
_INVISIBLE = "\ufeff\u200b\x1a"
_LABEL_HEADINGS = re.compile(
    r"(true|ground truth|gt)? ?(labels?|class(es)?|targets?|category|digit|y|truth|gt)"
    r" ?(id|idx|index|number|true)?"
)
_INDEX_HEADINGS = re.compile(r"(image|sample|row)? ?(id|idx|index|no|nr|number|#)?|unnamed: 0")
_TOTALS = re.compile(r"(grand )?totals?|sum|average|mean")
_COMMENTS = ("# ", "```")

_log = logging.getLogger(__name__)


class Row(NamedTuple):
    """The trimmed cells of one line, less any empty ones at its end."""

    line: int
    cells: list[str]


def read_rows(path: Path, max_bytes: int) -> Iterator[Row]:
    """Every row that has something in it, one at a time, but for a last row of totals."""
    rows = _rows(path, max_bytes)
    if (last := next(rows, None)) is None:
        return
    for row in rows:
        yield last
        last = row
    if _TOTALS.fullmatch(_plain(last.cells[0]).rstrip(":")):
        _log.warning(f"{path}: line {last.line} sums up the table, and is left out")
    else:
        yield last


def _rows(path: Path, max_bytes: int) -> Iterator[Row]:
    lines = _records(_lines(path, max_bytes))
    head = list(itertools.islice(lines, _SNIFFED_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0][1], re.IGNORECASE)):
        separator, head = declared[1], head[1:]
    else:
        separator = _find_separator([text for _, text in head])
    for line, text in itertools.chain(head, lines):
        try:
            cells = _split(text, separator)
        except csv.Error as error:
            raise UserError(f"{path}: line {line}: {error}") from error
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def parse_number(cell: str) -> float | None:
    """The value of a cell, with a decimal point or a decimal comma, or None if it is text."""
    try:
        return float(cell.removeprefix("'").replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None


def is_numeral(cell: str) -> bool:
    """Whether a cell is meant as a number, even in a form that we refuse, such as (1,234.5)."""
    has_only_digits = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    return has_only_digits or parse_number(cell) is not None


def is_label_heading(cell: str) -> bool:
    """Whether a column with this heading holds labels."""
    return _LABEL_HEADINGS.fullmatch(_plain(cell)) is not None


def is_index_heading(cell: str) -> bool:
    """Whether a column with this heading only numbers the rows. pandas leaves it empty."""
    return _INDEX_HEADINGS.fullmatch(_plain(cell)) is not None


def choose_header(preamble: list[Row], width: int) -> list[str]:
    """Of the rows above a table, the one that names the labels, or else the last that is full."""
    full = [row.cells for row in preamble if len(row.cells) >= width]
    rows = full or [row.cells for row in preamble]
    named = [cells for cells in rows if any(map(is_label_heading, cells))]
    return (named or rows or [[]])[-1]


def chosen_column(path: Path, choice: str, header: list[str], width: int) -> int:
    """The column that --label-column means: a heading, a number from 1, `first` or `last`."""
    headings = [_plain(cell) for cell in header[:width]]
    numbers = {"first": 0, "last": width - 1} | {str(i + 1): i for i in range(width)}
    if choice in numbers:
        return numbers[choice]
    if _plain(choice) in headings:
        return headings.index(_plain(choice))
    raise UserError(
        f"{path}: has no column {choice!r}; --label-column takes a heading, a number from 1 to "
        f"{width}, `first` or `last`"
    )


def quote_cell(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def _plain(heading: str) -> str:
    return " ".join(re.split(r"[\s_.-]+", heading.casefold())).strip()


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, and a file name that is misread matches no
        # image, which is reported.
        return "cp1252"
    return "utf-8"


def _lines(path: Path, max_bytes: int) -> Iterator[tuple[int, str]]:
    too_large = UserError(f"{path}: is larger than the limit of {describe_bytes(max_bytes)}")
    with open_bytes(path) as stream:
        if path.stat().st_size > max_bytes:
            raise too_large
        encoding = _encoding(stream.read(_SNIFFED_BYTES))
        stream.seek(0)
        file = io.TextIOWrapper(cast(IO[bytes], stream), encoding, errors="replace")
        characters = idle = 0
        for line, raw in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if _CONTROL.search(raw, 0, _SNIFFED_BYTES):
                raise UserError(f"{path}: is not .npy, .npz, IDX, text, PNG, JPEG or BMP")
            if len(raw) == MAX_LINE_CHARACTERS:
                raise UserError(f"{path}: line {line} is over {len(raw):,} characters long")
            if (characters := characters + len(raw)) > max_bytes:
                raise too_large
            text = raw.rstrip("\n")
            for character in _INVISIBLE:
                text = text.replace(character, "")
            if text.strip(_SEPARATORS + " ") and not text.lstrip().startswith(_COMMENTS):
                yield line, text
            elif (idle := idle + 1) > MAX_IDLE_LINES:
                raise UserError(f"{path}: has over {MAX_IDLE_LINES:,} empty lines")


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell that has line breaks in it."""
    for line, text in lines:
        pieces, is_open = [text], text.count('"') % 2 and _OPENING_QUOTE.search(text)
        for _, more in itertools.islice(lines, _MAX_CELL_LINES if is_open else 0):
            pieces.append(more)
            if more.count('"') % 2:
                break
        yield line, " ".join(pieces)


def _find_separator(lines: list[str]) -> str:
    """The first separator that the last line and at least half of the others have."""
    bare = [_QUOTED.sub("q", line).strip() for line in lines]
    for separator in _SEPARATORS:
        found = [separator in line for line in bare]
        if found and 2 * sum(found) >= len(found) + (not found[-1]):
            return separator
    return " "


def _split(text: str, separator: str) -> list[str]:
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]
