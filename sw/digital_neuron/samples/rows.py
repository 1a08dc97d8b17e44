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
    Row,
    chosen_column,
    is_index_heading,
    is_label_heading,
    parse_number,
    quote_cell,
    read_rows,
)

_MAX_PREAMBLE_ROWS = 20
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

_log = logging.getLogger(__name__)


def read_table(
    path: Path, target: Target, label_column: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The samples of a CSV file, and its labels if it has any."""
    header, rows = _split_header(path, read_rows(path, MAX_TEXT_BYTES), target)
    first = next(rows)
    width = len(first.cells)
    is_grid = width < target.size and target.size % width == 0
    if not is_grid and not 0 <= width - target.size <= 2:
        raise UserError(
            f"{path}: line {first.line} has {width} values, but the network takes {target.size} "
            f"a sample, in the shape {target.shape}"
        )
    if is_grid:  # one sample, written as a column or as a picture
        table = _numbers(path, itertools.islice(itertools.chain([first], rows), target.size + 1))
        return table, None
    if width == target.size:
        return _numbers(path, itertools.chain([first], rows)), None
    table = _numbers(path, itertools.chain([first], rows))
    start = int(bool(header) and is_index_heading(header[0]) and label_column not in ("first", "1"))
    if width - start == target.size:
        return table[:, start:], None
    if width - start > target.size + 1:
        raise UserError(f"{path}: has {width} columns, but the network takes {target.size} values")
    column = _label_column(path, table, header, start, target, label_column)
    labels = table[:, column].copy()
    if column == start:
        return table[:, start + 1 :], labels
    table[:, column:-1] = table[:, column + 1 :]
    return table[:, start:-1], labels


def _split_header(
    path: Path, rows: Iterator[Row], target: Target
) -> tuple[list[str], Iterator[Row]]:
    """Pass over titles and headings. The last of them is the header."""
    header: list[str] = []
    for row in itertools.islice(rows, _MAX_PREAMBLE_ROWS):
        numbers = [parse_number(cell) for cell in row.cells]
        if _is_counting_header(row.cells, target):
            _log.warning(f"{path}: line {row.line} numbers the columns, and is taken as a header")
        elif 2 * numbers.count(None) < len(numbers):
            return header, itertools.chain([row], rows)
        header = row.cells
    raise UserError(f"{path}: has no rows of numbers")


def _is_counting_header(cells: list[str], target: Target) -> bool:
    """Whether this is 0, 1, 2, ..., as pandas heads the columns of a bare array."""
    count = [str(i) for i in range(target.size)] if len(cells) >= target.size > 3 else None
    return count == [cell for cell in cells if cell and not is_label_heading(cell)]


def _numbers(path: Path, rows: Iterable[Row]) -> np.ndarray:
    values = array.array("f")
    width = 0
    doubtful: tuple[int, str] | None = None
    decimal_comma = False
    for line, cells in rows:
        if width and len(cells) != width:
            raise UserError(
                f"{path}: line {line} has {len(cells)} values, but the lines above have {width}"
            )
        width = len(cells)
        try:
            values.extend(array.array("f", map(float, cells)))
        except ValueError:
            values.extend(_spelled_numbers(path, line, cells))
            for cell in cells:
                if _GROUPED.fullmatch(cell):
                    doubtful = doubtful or (line, cell)
                elif "," in cell:
                    decimal_comma = True
    if doubtful and not decimal_comma:
        raise UserError(
            f"{path}: line {doubtful[0]}: the comma in {doubtful[1]!r} may mark decimals or "
            "thousands; save the file with decimal points and no digit grouping"
        )
    return np.frombuffer(values, np.float32).reshape(-1, width)


def _spelled_numbers(path: Path, line: int, cells: list[str]) -> Iterator[float]:
    for column, cell in enumerate(cells, 1):
        number = parse_number(cell)
        if number is None:
            what = f"{quote_cell(cell)} is not a number" if cell else "the cell is empty"
            raise UserError(f"{path}: line {line}, column {column}: {what}")
        yield number


def _label_column(
    path: Path, table: np.ndarray, header: list[str], start: int, target: Target, choice: str | None
) -> int:
    width = table.shape[1]
    if choice is not None:
        return chosen_column(path, choice, header, width)
    named = [i for i, cell in enumerate(header[:width]) if is_label_heading(cell)]
    if len(named) == 1:
        return named[0]
    ends = {"first": start, "last": width - 1}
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
