"""Read samples from a CSV file: one a row, with a column of labels or without."""

import array
import itertools
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.classes import Classes
from digital_neuron.samples.layout import SampleSpec
from digital_neuron.samples.limits import MAX_TEXT_BYTES
from digital_neuron.samples.numbers import TRUTHS, DecimalMarks, parse_number
from digital_neuron.samples.table import Table, column_of, is_value, open_table
from digital_neuron.samples.text import Row, quote_cell

_DATE_OR_TIME = re.compile(r"\d[-/:]\d|\d\.\d\d?\.\d")
_TIME_HEADING = re.compile(r"(date|time|date ?time|time ?stamp|when)( \W?(s|ms|us|utc)\W?)?")
_NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,9})")

_log = logging.getLogger(__name__)


class Rows(NamedTuple):
    """`columns` are the headings of the inputs, if each has one of its own."""

    values: np.ndarray
    columns: tuple[str, ...] = ()
    labels: Callable[[], np.ndarray | None] = lambda: None


def read_table(path: Path, spec: SampleSpec, label_column: str | None) -> Rows:
    """The samples of a CSV file, and its labels if it has any."""
    table = open_table(path, MAX_TEXT_BYTES)
    if not any(is_value(cell) for row in table.top for cell in row.cells):
        raise UserError(f"{path}: has no rows of numbers")
    width, size = table.width, spec.size
    label = _named_label_column(table, label_column, spec.classes)
    is_named = width > 1 and not all(map(is_value, table.headings))
    if width < size and size % width == 0 and label is None and not is_named:
        # One sample, as a column or as a grid of pixels.
        values = _numbers(table, itertools.islice(table.rows(), size // width + 1), range(width))
        if values.size != size:
            raise _wrong_width(table, spec, None, [])
        return Rows(values)
    inputs, label = _input_columns(table, spec, label)
    headings = tuple(map(table.heading, inputs))
    columns = headings if len(set(headings) - {"", "?"}) == size else ()
    if label is None:
        return Rows(_numbers(table, table.rows(), inputs), columns)
    labels: list[str] = []
    lines: list[int] = []

    def noting_label(row: Row) -> Row:
        labels.extend(column_of([row], label))
        lines.append(row.line)
        return row

    values = _numbers(table, map(noting_label, table.rows()), inputs)
    return Rows(values, columns, lambda: spec.classes.numbers(str(path), labels, lines))


def _input_columns(
    table: Table, spec: SampleSpec, label: int | None
) -> tuple[list[int], int | None]:
    """Those with the calibration table's headings, or else all that can be, from left to right.

    One too many may be the labels, whose column is given too.
    """
    others = [column for column in range(table.width) if column != label]
    by_heading = {table.heading(column): column for column in reversed(others)}
    known = [by_heading[name] for name in spec.columns if name in by_heading]
    numeric = [column for column in others if column in known or not _is_remark(table, column)]
    likely = [column for column in numeric if column in known or not _is_optional(table, column)]
    numeric = likely if len(likely) >= spec.size else numeric
    if label is None and len(numeric) == spec.size + 1:
        spare = [column for column in numeric if column not in known]
        label = _guess_label_column(table, spare if len(spare) == 1 else numeric, spec)
    inputs = known if len(known) == spec.size else [i for i in numeric if i != label]
    if len(inputs) != spec.size:
        raise _wrong_width(table, spec, label, [i for i in others if i not in numeric])
    if inputs is not known:
        _check_order(table, inputs)
        if spec.columns and table.headings:
            _log.warning(
                f"{table.path}: its headings are not those of the calibration table, so the inputs "
                "are taken from left to right"
            )
    return inputs, label


def _named_label_column(table: Table, choice: str | None, classes: Classes) -> int | None:
    """The one that the flag or a heading names, or that holds the names of classes."""
    if choice is not None:
        return table.chosen_column(choice)
    named = [column for column in range(len(table.headings)) if table.holds_labels(column)]
    numeric = [column for column in named if any(map(is_value, column_of(table.top, column)))]
    worded = [
        column
        for column in range(table.width if classes.names else 0)
        if all(
            classes.number(c) is not None and not is_value(c) for c in column_of(table.top, column)
        )
    ]
    return next((found[0] for found in (named, numeric, worded) if len(found) == 1), None)


def _is_remark(table: Table, column: int) -> bool:
    """Whether a headed column is no input: an index, or mostly words, dates or nothing."""
    if column >= len(table.headings):
        return False
    cells = [table.without_unit(column, cell) for cell in column_of(table.top, column)]
    numbers = [parse_number(cell) for cell in cells]
    if table.numbers_rows(column) and all(n is None or n.is_integer() for n in numbers):
        return True
    values = sum(is_value(cell) and not _DATE_OR_TIME.search(cell) for cell in cells)
    return 2 * values < len(cells)


def _is_optional(table: Table, column: int) -> bool:
    """Times, and True and False, are inputs only if there are too few without them."""
    is_time = _TIME_HEADING.fullmatch(table.heading(column)) is not None
    return is_time or column_of(table.top, column)[0].lower() in TRUTHS


def _wrong_width(table: Table, spec: SampleSpec, label: int | None, unused: list[int]) -> UserError:
    count = table.width - len(unused) - (label is not None)
    beside = ["its label"] * (label is not None)
    beside += [f"the column {quote_cell(table.headings[column])}" for column in unused[:4]]
    found = f"{count} values beside {' and '.join(beside)}" if beside else f"{count} values"
    wanted = f"{spec.size} a sample, in the shape {spec.shape}"
    if count < spec.size <= table.width:
        wanted += "; an input is a number in every row, and not headed as an index or a label"
    line = table.top[0].line
    return UserError(f"{table.path}: line {line} has {found}, but the network takes {wanted}")


def _guess_label_column(table: Table, columns: list[int], spec: SampleSpec) -> int | None:
    """A lone column is known to be no input, and need not be the labels either."""
    classes, ends = spec.classes, {"first": columns[0], "last": columns[-1]}
    found = {end: list(map(classes.number, column_of(table.top, i))) for end, i in ends.items()}
    likely = [end for end, numbers in found.items() if None not in numbers]
    if len(columns) == 1:
        if not likely:
            return None
        likely = likely[:1]
    if len(likely) == 2:  # a picture's corner is often 0 throughout
        likely = [end for end in likely if any(found[end])]
    if len(likely) != 1:
        raise UserError(
            f"{table.path}: has one column more than the network's {len(columns) - 1} inputs, and "
            "it is ambiguous which holds the labels; pass --label-column with its number or heading"
        )
    column = ends[likely[0]]
    _log.warning(
        f"{table.path}: taking column {column + 1} as labels (otherwise pass --label-column)"
    )
    return column


def _check_order(table: Table, inputs: list[int]) -> None:
    """Inputs go from left to right, which headings such as x3, x1, x2 or c, b, a put in doubt."""
    headings = [table.heading(column) for column in inputs]
    matches = [match for heading in headings if (match := _NUMBERED_HEADING.fullmatch(heading))]
    numbers = [int(match[2]) for match in matches]
    is_shuffled = len({match[1] for match in matches}) == 1 and numbers != sorted(numbers)
    if is_shuffled or (len(headings) > 2 and " ".join(headings) in " ".join(ascii_lowercase[::-1])):
        raise UserError(
            f"{table.path}: the headings are numbered or lettered out of order, so the order of "
            "the inputs is ambiguous; sort the columns, or remove the header to keep their order"
        )


def shows_order(headings: Sequence[str]) -> bool:
    """Whether headings such as x1, x2, x3 or a, b, c say by themselves which input comes first."""
    is_numbered = all(_NUMBERED_HEADING.fullmatch(heading) for heading in headings)
    return is_numbered or " ".join(headings) in " ".join(ascii_lowercase) or len(headings) == 1


def _numbers(table: Table, rows: Iterable[Row], columns: Sequence[int]) -> np.ndarray:
    path, width = table.path, table.width
    values = array.array("f")
    marks = DecimalMarks()
    last, is_whole = max(columns), list(columns) == list(range(width))
    for line, cells in rows:
        if not last < len(cells) <= width:
            raise UserError(f"{path}: line {line} has {len(cells)} values, but the table {width}")
        kept = cells if is_whole else [cells[column] for column in columns]
        first = len(values)
        try:
            values.extend(array.array("f", map(float, kept)))
        except ValueError:
            kept = [table.without_unit(column, cells[column]) for column in columns]
            values.extend(map(partial(_spelled_number, path, line), columns, kept))
        marks.note(line, first, kept)
    flat = np.frombuffer(values, np.float32)
    marks.settle(path, flat)
    return flat.reshape(-1, len(columns))


def _spelled_number(path: Path, line: int, column: int, cell: str) -> float:
    number = parse_number(cell)
    if number is None:
        what = f"{quote_cell(cell)} is not a number" if cell else "the cell is empty"
        hint = "; save numbers in the plain form -1234.5" * any(map(str.isdigit, cell))
        raise UserError(f"{path}: line {line}, column {column + 1}: {what}{hint}")
    return number
