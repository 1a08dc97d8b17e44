"""Find a table's header and its rows, and tell what a heading says of its column."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.numbers import is_numeral, parse_number
from digital_neuron.samples.text import Row, quote_cell, read_rows

_TOP_ROWS = 40
_LABEL_HEADING = re.compile(
    r"(true|ground truth|gt)? ?(labels?|class(es)?|targets?|category|digit|y|truth|gt)"
    r" ?(id|idx|index|number|name|true)?"
)
_INDEX_HEADING = re.compile(r"(image|sample|row)? ?(id|idx|index)|time ?stamp|unnamed: 0")
_FIRST_HEADING = re.compile(
    r"(image|sample|row)? ?(id|idx|index|no|nr|number|#)?|time ?stamp|unnamed: 0"
)
_SURE_HEADING = re.compile(r"id|index|labels?|class|target")
_MISSING = re.compile(r"n/?a|<na>|null|none|missing|\?|#[a-z/0]+[!?]?", re.IGNORECASE)
_TOTALS = re.compile(r"(grand )?totals?|sum|average|mean")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Table:
    """`headings` is empty without a header. `top` is the first rows, and `rest` the others."""

    path: Path
    headings: list[str]
    top: list[Row]
    rest: Iterator[Row]

    @property
    def width(self) -> int:
        """The header's, or else the first row's."""
        return max(len(self.headings), len(self.top[0].cells))

    def rows(self) -> Iterator[Row]:
        """Every row of data. They can be read once."""
        return itertools.chain(self.top, self.rest)

    def heading(self, column: int) -> str:
        """In lower case, with spaces between its words; "?" for a column that has none."""
        return _plain(self.headings[column]) if column < len(self.headings) else "?"

    def holds_labels(self, column: int) -> bool:
        """Whether the heading says so. Beside an "x", a "y" is a coordinate."""
        is_coordinate = self.heading(column) == "y" and "x" in map(_plain, self.headings)
        return bool(_LABEL_HEADING.fullmatch(self.heading(column))) and not is_coordinate

    def numbers_rows(self, column: int) -> bool:
        """Whether the heading is that of an index. In front, it may be vaguer, or empty."""
        return bool((_INDEX_HEADING if column else _FIRST_HEADING).fullmatch(self.heading(column)))

    def without_unit(self, column: int, cell: str) -> str:
        """12 for `12 kg`, under a heading such as `Weight (kg)`."""
        number, _, unit = cell.rpartition(" ")
        is_unit = number and unit.casefold() in re.split(r"[ ()\[\]]+", self.heading(column))[1:]
        return number if is_unit else cell

    def chosen_column(self, choice: str) -> int:
        """The column that --label-column means: a heading, a number from 1, `first` or `last`."""
        columns = {self.heading(i): i for i in reversed(range(len(self.headings)))}
        columns |= {"first": 0, "last": self.width - 1} | {str(i + 1): i for i in range(self.width)}
        if _plain(choice) not in columns:
            raise UserError(
                f"{self.path}: has no column {choice!r}; --label-column takes a heading, a number "
                f"from 1 to {self.width}, `first` or `last`"
            )
        return columns[_plain(choice)]


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, however it is spelled, or says that one is missing."""
    return is_numeral(cell) or bool(_MISSING.fullmatch(cell))


def column_of(rows: Sequence[Row], column: int) -> list[str]:
    """The cells of one column. A row that ends before it gives an empty one."""
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def row_numbers(cells: Sequence[str]) -> np.ndarray | None:
    """The cells as positions from 0, if they number the rows from 0 or 1 in any order."""
    numbers = np.array(list(map(parse_number, cells)), float)
    for first in (0, 1):
        if np.array_equal(np.sort(numbers), np.arange(len(cells)) + first):
            return numbers - first
    return None


def open_table(path: Path, max_bytes: int, is_data: Callable[[str], bool] = is_value) -> Table:
    """The data begins at the first row that has a cell which `is_data`, and is no title or header.

    Every row that is left out, but for the header, gets a notice.
    """
    rows = _without_totals(path, read_rows(path, max_bytes))
    top = list(itertools.islice(rows, _TOP_ROWS))
    widths = Counter(len(row.cells) for row in reversed(top) if any(map(is_data, row.cells)))
    width = widths.most_common(1)[0][0] if widths else 0
    start = _first_of_data(top, width, is_data)
    if not widths and len(top) > 1:  # nothing but words: the caller names one that is wrong
        start = 1
    above = top[:start]
    header = max(reversed(above), key=lambda row: _fitness(row, width), default=None)
    if start >= len(top):
        raise UserError(f"{path}: has no rows of data")
    if header is not None and _counts_columns(header, top[-1]):
        _log.warning(f"{path}: line {header.line} numbers the columns, and is taken as a header")
    elif header is not None and len(header.cells) < width - 1:
        header = None
    for row in above:
        if row is not header:
            text = quote_cell(" ".join(row.cells).strip())
            _log.warning(f"{path}: line {row.line}, {text}, is taken as a title and left out")
    return Table(path, header.cells if header else [], top[start:], rows)


def _first_of_data(top: list[Row], width: int, is_data: Callable[[str], bool]) -> int:
    """Under a full header any row with data in it counts, so that a bad one is reported."""
    is_headed = False
    for index, row in enumerate(top):
        has_data, is_full = any(map(is_data, row.cells)), len(row.cells) >= width
        is_title = not is_full and not is_data(row.cells[0])
        is_header = _has_headings(row) or (row is not top[-1] and _counts_columns(row, top[-1]))
        if has_data and (is_headed or not (is_title or is_header)):
            return index
        is_headed |= is_full
    return len(top)


def _fitness(row: Row, width: int) -> tuple[bool, bool, int]:
    """A header is full, and has more words than a row of units or of groups beside it."""
    words = {cell for cell in row.cells if any(map(str.isalnum, cell)) and cell[0] not in "[("}
    return len(row.cells) >= width, _has_headings(row), len(words)


def _has_headings(row: Row) -> bool:
    """Whether a row names its index or its labels, as `id,400,410,label` does."""
    return any(map(_SURE_HEADING.fullmatch, map(_plain, row.cells)))


def _counts_columns(row: Row, below: Row) -> bool:
    """Whether this is 0, 1, 2, ..., as pandas heads the columns of a bare array."""
    cells = [cell for cell in row.cells if cell and not _LABEL_HEADING.fullmatch(_plain(cell))]
    stands_out = len(cells) > 3 or not row.cells[0] or all("." in cell for cell in below.cells)
    return stands_out and bool(cells) and cells == [str(column) for column in range(len(cells))]


def _without_totals(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    if (last := next(rows, None)) is None:
        return
    for row in rows:
        yield last
        last = row
    if len(last.cells) > 1 and _TOTALS.fullmatch(_plain(last.cells[0]).rstrip(":")):
        _log.warning(f"{path}: line {last.line} sums up the table, and is left out")
    else:
        yield last


def _plain(heading: str) -> str:
    return " ".join(re.split(r"[\s_.-]+", heading.casefold())).strip()
