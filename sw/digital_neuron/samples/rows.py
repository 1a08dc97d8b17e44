"""Read samples from a CSV file: one a row, with a column of labels or without."""

import array
import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from digital_neuron.errors import UserError
from digital_neuron.samples.layout import Target
from digital_neuron.samples.limits import MAX_TEXT_BYTES
from digital_neuron.samples.text import (
    MAX_PREAMBLE_ROWS,
    Row,
    choose_header,
    chosen_column,
    is_index_heading,
    is_label_heading,
    is_numeral,
    parse_number,
    quote_cell,
    read_rows,
)

_PROBED_ROWS = 20
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DATE_OR_TIME = re.compile(r"\d[-/:]\d|\d\.\d\d?\.\d")
_NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,9})")

_log = logging.getLogger(__name__)


def read_table(
    path: Path, target: Target, label_column: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The samples of a CSV file, and its labels if it has any."""
    header, first, rest = _split_header(path, read_rows(path, MAX_TEXT_BYTES), target)
    top = [first, *itertools.islice(rest, _PROBED_ROWS)]
    rows = itertools.chain(top, rest)
    if len(first.cells) < target.size and target.size % len(first.cells) == 0:
        # One sample, written as a column or as a picture.
        return _numbers(path, itertools.islice(rows, target.size + 1), []), None
    headings = [*header, *["?"] * len(first.cells)][: len(first.cells)]
    named = _named_label_column(path, headings, label_column)
    inputs = [i for i in range(len(headings)) if i != named]
    skipped = _skipped_columns(headings, top, inputs) if len(inputs) > target.size else []
    inputs = [i for i in inputs if i not in skipped]
    if len(inputs) != target.size and (named is not None or len(inputs) != target.size + 1):
        raise UserError(
            f"{path}: line {first.line} has {len(inputs)} values"
            f"{'' if named is None else ' beside its label'}, but the network takes "
            f"{target.size} a sample, in the shape {target.shape}"
        )
    _check_order(path, [headings[i] for i in inputs])
    table = _numbers(path, rows, skipped)
    if table.shape[1] == target.size:
        return table, None
    if named is None:
        column = _guess_label_column(path, table, target)
    else:
        column = named - sum(i < named for i in skipped)
    return np.delete(table, column, axis=1), table[:, column].copy()


def _split_header(
    path: Path, rows: Iterator[Row], target: Target
) -> tuple[list[str], Row, Iterator[Row]]:
    """The header if there is one, the first row of numbers, and the rows after it."""
    preamble: list[Row] = []
    for row in itertools.islice(rows, MAX_PREAMBLE_ROWS):
        width = len(row.cells)
        # A row of the table's width is data however its numbers are spelled. A date above is not.
        numbers = sum(
            is_numeral(cell) if width >= target.size else parse_number(cell) is not None
            for cell in row.cells
        )
        if _is_counting_header(row.cells, target):
            _log.warning(f"{path}: line {row.line} numbers the columns, and is taken as a header")
        elif 2 * numbers > width:
            return choose_header(preamble, width), row, rows
        preamble.append(row)
    raise UserError(f"{path}: has no rows of numbers")


def _is_counting_header(cells: list[str], target: Target) -> bool:
    """Whether this is 0, 1, 2, ..., as pandas heads the columns of a bare array."""
    count = [str(i) for i in range(target.size)] if len(cells) >= target.size > 3 else None
    return count == [cell for cell in cells if cell and not is_label_heading(cell)]


def _named_label_column(path: Path, headings: list[str], choice: str | None) -> int | None:
    if choice is not None:
        return chosen_column(path, choice, headings, len(headings))
    named = [i for i, heading in enumerate(headings) if is_label_heading(heading)]
    # "y" may as well be an input, if there is an "x" too.
    named = [i for i in named if headings[i].lower() != "y" or not {"x", "X"} & set(headings)]
    return named[0] if len(named) == 1 else None


def _skipped_columns(headings: list[str], top: list[Row], columns: list[int]) -> list[int]:
    """A first column that numbers the rows, and headed columns of text, such as file names."""

    def is_text(column: int) -> bool:
        cells = [row.cells[column] for row in top if column < len(row.cells)]
        return headings[column] != "?" and 2 * sum(map(_is_value, cells)) < len(cells)

    return [i for i in columns if (i == 0 and is_index_heading(headings[i])) or is_text(i)]


def _is_value(cell: str) -> bool:
    return is_numeral(cell) and not _DATE_OR_TIME.search(cell)


def _check_order(path: Path, headings: list[str]) -> None:
    matches = [match for heading in headings if (match := _NUMBERED_HEADING.fullmatch(heading))]
    numbers = [int(match[2]) for match in matches]
    if len({match[1] for match in matches}) == 1 and numbers != sorted(numbers):
        raise UserError(
            f"{path}: the headings are numbered out of order, so the order of the inputs is "
            "ambiguous; sort the columns, or remove the header to take them as they stand"
        )


def _numbers(path: Path, rows: Iterable[Row], skipped: list[int]) -> np.ndarray:
    values = array.array("f")
    width = 0
    marks = _DecimalMarks()
    for line, cells in rows:
        kept = [cell for i, cell in enumerate(cells) if i not in skipped] if skipped else cells
        if width and len(kept) != width:
            raise UserError(
                f"{path}: line {line} has {len(kept)} values, but the lines above have {width}"
            )
        width = len(kept)
        try:
            values.extend(array.array("f", map(float, kept)))
        except ValueError:
            values.extend(_spelled_numbers(path, line, cells, skipped))
        marks.note(line, kept)
    marks.check(path)
    return np.frombuffer(values, np.float32).reshape(-1, width)


class _DecimalMarks:
    """Watches for a point or a comma that may group thousands, as in 1.234 and 1,234."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[int, str]] = {}

    def note(self, line: int, cells: list[str]) -> None:
        text = "".join(cells)
        if "," in text or ("." in text and "point" not in self._first):
            for cell in cells:
                if "." in cell:
                    self._first.setdefault("point", (line, cell))
                elif "," in cell:
                    kind = "either" if _GROUPED.fullmatch(cell) else "comma"
                    self._first.setdefault(kind, (line, cell))

    def check(self, path: Path) -> None:
        if doubtful := self._first.get("point" if "comma" in self._first else "either"):
            raise UserError(
                f"{path}: line {doubtful[0]}: the mark in {quote_cell(doubtful[1])} may be for "
                "decimals or thousands; save the file with decimal points and no digit grouping"
            )


def _spelled_numbers(
    path: Path, line: int, cells: list[str], skipped: list[int]
) -> Iterator[float]:
    for column, cell in enumerate(cells):
        if column in skipped:
            continue
        number = parse_number(cell)
        if number is None:
            what = f"{quote_cell(cell)} is not a number" if cell else "the cell is empty"
            hint = "; save numbers in the plain form -1234.5" if _is_value(cell) else ""
            raise UserError(f"{path}: line {line}, column {column + 1}: {what}{hint}")
        yield number


def _guess_label_column(path: Path, table: np.ndarray, target: Target) -> int:
    ends = {"first": 0, "last": target.size}
    likely = [end for end, i in ends.items() if np.isin(table[:, i], range(target.classes)).all()]
    if len(likely) == 2:  # a picture's corner is often 0 throughout
        likely = [end for end in likely if table[:, ends[end]].any()]
    if len(likely) != 1:
        raise UserError(
            f"{path}: has one column more than the network's {target.size} inputs, and it is "
            "ambiguous which holds the labels; pass --label-column first or --label-column last"
        )
    _log.warning(f"{path}: taking the {likely[0]} column as labels (otherwise pass --label-column)")
    return ends[likely[0]]
