"""Read a file of class names."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.arrays import find_arrays
from digital_neuron.samples.images import is_image
from digital_neuron.samples.limits import MAX_LABEL_BYTES
from digital_neuron.samples.numbers import parse_number
from digital_neuron.samples.table import column_of, open_table, row_numbers
from digital_neuron.samples.text import read_lines

_NUMBERED = re.compile(r"(\d{1,9})(?:[:.]\s*| +)([^\d\s].*)")
_NUMBER_CELL = re.compile(r'^"?\d+(\.0+)?"?\s*[,;\t|]|[,;\t|]\s*"?\d+(\.0+)?"?$')
_HEADING = re.compile(
    r"((class|label|category|display)[ _]?)?names?|class(es)?|labels?", re.IGNORECASE
)


def read_class_names(path: Path, count: int) -> tuple[str, ...]:
    """One name a line, in order or each beside its number; or all on one line; or JSON."""
    if find_arrays(path) or is_image(path):
        raise UserError(f"{path}: is not a text file of class names")
    lines = [text.strip() for _, text in read_lines(path, MAX_LABEL_BYTES)]
    if lines and re.match(r'\[\s*("|$)|\{|//', lines[0]):
        names = _json_names(path, lines)
    elif len(lines) == 1 < count:
        names = re.split(r"[,;\t]", lines[0].rstrip(",;"))
    elif 2 * sum(bool(_NUMBER_CELL.search(line)) for line in lines) > len(lines):
        names = _table_names(path)
    else:
        names = lines[bool(lines and _HEADING.fullmatch(lines[0].strip('",;'))) :]
        numbered = [match for name in names if (match := _NUMBERED.fullmatch(name))]
        if len(numbered) == len(names):
            names = _in_order([one[1] for one in numbered], [one[2] for one in numbered]) or names
    return check_class_names(str(path), [name.strip(' ",;') for name in names], count)


def check_class_names(source: str, names: Sequence[str], count: int) -> tuple[str, ...]:
    """`names`, if there is one for each class."""
    if len(names) != count:
        raise UserError(
            f"{source}: has {len(names):,} class names, but the network has {count:,} classes"
        )
    return tuple(map(str, names))


def _table_names(path: Path) -> list[str]:
    table = open_table(path, MAX_LABEL_BYTES)
    rows = list(table.rows())
    columns = [column_of(rows, column) for column in range(table.width)]
    numbers = [cells for cells in columns if row_numbers(cells) is not None]
    worded = [
        i for i, cells in enumerate(columns) if any(c and parse_number(c) is None for c in cells)
    ]
    headed = [i for i in worded if _HEADING.fullmatch(table.heading(i))] or worded
    if not numbers or not headed:
        raise UserError(f"{path}: needs a column of names, and one that counts from 0 or from 1")
    return _in_order(numbers[0], columns[headed[0]])


def _json_names(path: Path, lines: list[str]) -> list[str]:
    try:
        names = json.loads("".join(lines))
        if isinstance(names, dict):
            is_by_name = all(isinstance(value, int) for value in names.values())
            numbers, names = (names.values(), names) if is_by_name else (names, names.values())
            names = _in_order(list(map(str, numbers)), list(names))
    except (ValueError, RecursionError):
        names = None
    if not names or not all(isinstance(name, str) for name in names):
        raise UserError(f"{path}: is not a JSON list of names, or a map of names and numbers")
    return list(names)


def _in_order(numbers: list[str], names: list[str]) -> list[str]:
    """Empty unless the numbers count from 0 or from 1."""
    positions = row_numbers(numbers)
    return [] if positions is None else [names[index] for index in positions.argsort()]
