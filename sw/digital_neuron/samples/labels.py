"""Read labels, and match them to samples by position or by file name."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.archive import Split, pick_labels
from digital_neuron.samples.arrays import StoredArray, find_arrays
from digital_neuron.samples.classes import Classes, NotClassesError
from digital_neuron.samples.folders import SUFFIXES
from digital_neuron.samples.images import is_image
from digital_neuron.samples.limits import MAX_LABEL_BYTES
from digital_neuron.samples.numbers import parse_number
from digital_neuron.samples.table import Table, column_of, is_value, open_table, row_numbers

_FILE_HEADING = re.compile(r"(image|img|picture|file) ?(name|path|file)?|path")

_log = logging.getLogger(__name__)


def read_labels(
    path: Path, classes: Classes, names: Sequence[str], column: str | None, split: Split
) -> tuple[np.ndarray, bool]:
    """The labels in a file, and whether they are those of `names` rather than all of them."""
    if arrays := find_arrays(path):
        return stored_labels(pick_labels(path, arrays, split), classes), False
    if is_image(path):
        raise UserError(f"{path}: is an image, not a file of labels")
    return _table_labels(path, classes, names, column)


def stored_labels(stored: StoredArray, classes: Classes) -> np.ndarray:
    """The labels in an array of class numbers or of one-hot rows."""
    return array_labels(stored.source, stored.load(MAX_LABEL_BYTES), classes)


def array_labels(source: str, values: np.ndarray, classes: Classes) -> np.ndarray:
    """The same, of an array in memory."""
    if _is_one_hot(values, classes):
        return values.argmax(axis=1)
    if values.squeeze().ndim > 1:
        raise NotClassesError(
            f"{source}: has shape {values.shape}, but labels are one class number a sample, or "
            f"one-hot rows of {classes.count}"
        )
    return classes.checked(source, values.reshape(-1))


def _is_one_hot(values: np.ndarray, classes: Classes) -> bool:
    fits = values.shape[1:] == (classes.count,) != (1,) and np.isin(values, (0, 1)).all()
    return bool(fits and (values.sum(axis=1) == 1).all())


def _table_labels(
    path: Path, classes: Classes, names: Sequence[str], choice: str | None
) -> tuple[np.ndarray, bool]:
    def is_data(cell: str) -> bool:
        return is_value(cell) or _is_file_name(cell) or classes.number(cell) is not None

    table = open_table(path, MAX_LABEL_BYTES, is_data)
    rows = list(table.rows())
    lines = [row.line for row in rows]
    columns = [column_of(rows, i) for i in range(max(len(row.cells) for row in rows))]
    if choice is None and len(columns) == classes.count:
        values = np.array([list(map(parse_number, cells)) for cells in columns], float).T
        if _is_one_hot(values, classes):
            return values.argmax(axis=1), False
    chosen = None if choice is None else table.chosen_column(choice)
    named = _name_column(table, columns, names, chosen)
    if (
        len(rows) == 1
        and not table.headings
        and chosen is None
        and not _is_file_name(columns[0][0])
    ):
        return classes.numbers(str(path), rows[0].cells, lines * len(columns)), False  # one line
    column = _label_column(table, columns, classes, named) if chosen is None else chosen
    labels = classes.numbers(str(path), column_of(rows, column), lines)
    if named is not None and names:
        return _by_name(path, columns[named], labels, names), True
    # A spreadsheet may have sorted the rows, which a column that numbers them undoes.
    indices = [i for i in range(len(columns)) if i != column and (not i or table.numbers_rows(i))]
    for index in indices:
        if (positions := row_numbers(columns[index])) is not None:
            return labels[np.argsort(positions)], False
    if len(columns) > 1:
        _log.warning(f"{path}: no column names or numbers the samples, so labels go by row order")
    return labels, False


def _is_file_name(cell: str) -> bool:
    return cell.lower().endswith(SUFFIXES)


def _name_column(
    table: Table, columns: list[list[str]], names: Sequence[str], chosen: int | None
) -> int | None:
    """The column that says which image a row is for. One match is enough to show its meaning."""
    if len(columns) == 1:
        return None
    free = [i for i in range(len(columns)) if i != chosen and not table.holds_labels(i)]
    for index in free:
        if any(map(_is_file_name, columns[index])):
            return index
    stems = _stems(names)
    found = [len(stems & _stems(columns[i])) for i in free if stems]
    if any(found):
        return free[found.index(max(found))]
    return next((i for i in free if _FILE_HEADING.fullmatch(table.heading(i))), None)


def _stems(names: Sequence[str]) -> set[str]:
    return {_parts(name, bare=True)[-1] for name in names}


def _label_column(
    table: Table, columns: list[list[str]], classes: Classes, named: int | None
) -> int:
    """The one that is headed so, or else the only one that can be."""
    free = [i for i in range(len(columns)) if i != named]
    filled = [i for i in free if any(classes.number(cell) is not None for cell in columns[i][:100])]
    headed = [i for i in range(len(table.headings)) if table.holds_labels(i)]
    unindexed = [i for i in filled if not table.numbers_rows(i)]
    uncounted = [i for i in unindexed if i or row_numbers(columns[0]) is None]
    rivals = [i for i in headed if i in filled] or headed or uncounted or unindexed or free
    if len(rivals) > 1 and all(_agree(classes, columns[rivals[0]], columns[i]) for i in rivals):
        return rivals[0]  # a class's number, and its name beside it
    if len(rivals) != 1:
        raise UserError(
            f"{table.path}: it is ambiguous which of columns "
            f"{', '.join(str(i + 1) for i in rivals[:8])} holds the labels; pass --label-column "
            "with its number or heading"
        )
    return rivals[0]


def _agree(classes: Classes, one: list[str], other: list[str]) -> bool:
    pairs = [tuple(map(classes.number, pair)) for pair in set(zip(one, other, strict=True))]
    return all(first is not None and second in (first, None) for first, second in pairs)


def _parts(name: str, bare: bool) -> tuple[str, ...]:
    """A path as any system may spell it: either slash, either case, either Unicode form.

    If `bare`, it loses its extension, and 007 is 7, as a spreadsheet would have it.
    """
    text = name.encode(errors="surrogateescape").decode(errors="replace")  # in an ASCII locale
    *folders, file = unicodedata.normalize("NFKC", text).casefold().replace("\\", "/").split("/")
    if bare:
        file = file.rsplit(".", 1)[0] if _is_file_name(file) else file.rstrip(".")
        file = f"{float(file):.0f}" if re.fullmatch(r"\d(\.\d*)?e\+?0?\d", file) else file
        file = re.sub(r"^0*(\d+)(\.0+)?$", r"\1", file)
    return (*folders, file)


def _by_name(path: Path, cells: list[str], labels: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Each image takes the row whose path ends most like its own, and no row serves two."""
    whole: dict[tuple[bool, tuple[str, ...]], list[int]] = defaultdict(list)
    endings: dict[tuple[bool, tuple[str, ...]], list[int]] = defaultdict(list)
    for row, cell in enumerate(cells):
        for bare in (False, True):
            parts = _parts(cell, bare)
            whole[bare, parts].append(row)
            for start in range(1, len(parts)):
                endings[bare, parts[start:]].append(row)

    def rows_for(name: str, bare: bool) -> list[int] | None:
        parts = _parts(name, bare)
        shorter = (whole.get((bare, parts[start:])) for start in range(1, len(parts)))
        found = whole.get((bare, parts)) or endings.get((bare, parts))
        return found or next(filter(None, shorter), None)

    images: dict[int, str] = {}
    for name in names:
        rows = rows_for(name, False) or rows_for(name, True)
        if not rows:
            hint = "" if name.isascii() else "; is the file saved as UTF-8?"
            raise UserError(f"{path}: has no label for {name!r}{hint}")
        if len(found := sorted(set(labels[rows].tolist()))) > 1:
            raise UserError(f"{path}: gives {name!r} more than one label: {found}")
        if (other := images.setdefault(rows[0], name)) != name:
            raise UserError(
                f"{path}: {cells[rows[0]]!r} may be {other!r} or {name!r}; give the folder and the "
                "extension too"
            )
    return labels[list(images)]
