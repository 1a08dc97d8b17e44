"""Read labels, which are class numbers, and match them to samples by position or file name."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from digital_neuron.errors import UserError
from digital_neuron.samples.arrays import StoredArray, inspect_archive, inspect_array, named_array
from digital_neuron.samples.images import SUFFIXES
from digital_neuron.samples.limits import MAX_LABEL_BYTES
from digital_neuron.samples.streams import detect_format
from digital_neuron.samples.text import (
    MAX_PREAMBLE_ROWS,
    Row,
    choose_header,
    chosen_column,
    is_index_heading,
    is_label_heading,
    parse_number,
    quote_cell,
    read_rows,
)

ARCHIVE_NAMES = ("y", "labels", "label")
"""What the labels in an .npz archive may be called."""


class NotClassesError(UserError):
    """A readable array that holds something else than this network's class numbers."""


def read_labels(
    path: Path, classes: int, names: Sequence[str] = (), column: str | None = None
) -> np.ndarray:
    """The labels in a file: those of `names` if it has a column of them, or else all of them."""
    kind = detect_format(path)
    if kind == "text":
        return _table_labels(path, classes, names, column)
    if kind == "image":
        raise UserError(f"{path}: is an image, not a file of labels")
    if kind != "npz":
        return stored_labels(inspect_array(path), classes)
    arrays = inspect_archive(path)
    stored = named_array(arrays, *ARCHIVE_NAMES) if len(arrays) > 1 else arrays.popitem()[1]
    if stored is None:
        raise UserError(f"{path}: has the arrays {list(arrays)}; the labels must be called `y`")
    return stored_labels(stored, classes)


def stored_labels(stored: StoredArray, classes: int) -> np.ndarray:
    """The labels in an array of class numbers or of one-hot rows."""
    values = stored.load(MAX_LABEL_BYTES)
    if values.shape[1:] == (classes,) and _is_one_hot(values):
        return values.argmax(axis=1)
    if values.squeeze().ndim > 1:
        raise NotClassesError(
            f"{stored.source}: has shape {stored.shape}, but labels are one class number a "
            f"sample, or one-hot rows of {classes}"
        )
    return class_numbers(stored.source, values.reshape(-1), classes)


def class_numbers(source: str, values: np.ndarray, classes: int) -> np.ndarray:
    """`values` as integers, each of which must be a class of the network."""
    if np.isnan(values).any():
        raise UserError(f"{source}: sample {np.isnan(values).argmax()}: the label is NaN")
    bad = ~((values >= 0) & (values < classes) & (values == np.floor(values)))
    if bad.any():
        index = int(bad.argmax())
        raise NotClassesError(
            f"{source}: sample {index}: {_not_a_class(str(values[index]), classes)}"
        )
    return values.astype(np.int64)


def _is_one_hot(values: np.ndarray) -> bool:
    binary = ((values == 0) | (values == 1)).all()
    return bool(values.shape[1] > 1 and binary and (values.sum(axis=1) == 1).all())


def _not_a_class(label: str, classes: int) -> str:
    return f"the label {label} is not one of the network's class numbers, 0 to {classes - 1}"


def _table_labels(path: Path, classes: int, names: Sequence[str], choice: str | None) -> np.ndarray:
    header, rows = _split_header(path, list(read_rows(path, MAX_LABEL_BYTES)))
    if not header and choice is None and len(rows) == 1 and _is_numeric(rows[0]):
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]  # all on one line
    width = max(len(row.cells) for row in rows)
    columns = [[row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(width)]
    name_column = _name_column(columns, header, names)
    if width == classes and choice is None and all(map(_is_numeric, rows)):
        table = np.array([[parse_number(cell) for cell in cells] for cells in columns]).T
        if table.dtype != object and _is_one_hot(table):
            return table.argmax(axis=1)
    if choice is not None:
        column = chosen_column(path, choice, header, width)
    else:
        column = _label_column(path, columns, header, name_column)
    labels = np.empty(len(rows), np.int64)
    for index, (row, cell) in enumerate(zip(rows, columns[column], strict=True)):
        number = parse_number(cell)
        if number is None or not number.is_integer() or not 0 <= number < classes:
            raise UserError(f"{path}: line {row.line}: {_not_a_class(quote_cell(cell), classes)}")
        labels[index] = number
    if name_column is not None:
        return _by_name(path, columns[name_column], labels, names)
    return _by_row_number(columns[0], labels) if column else labels


def _is_numeric(row: Row) -> bool:
    return all(parse_number(cell) is not None for cell in row.cells)


def _split_header(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Pass over titles and headings: rows that are unlike the table's body."""
    if not rows:
        raise UserError(f"{path}: has no labels in it")
    kinds = [_numeric_columns(row) for row in rows[-MAX_PREAMBLE_ROWS:]]
    body = Counter(kind for kind in reversed(kinds) if kind).most_common(1)
    if not body:
        cell = quote_cell(rows[-1].cells[-1])
        raise UserError(f"{path}: line {rows[-1].line}: labels are class numbers, not {cell}")
    start, is_headed = 0, False
    for row in rows[:MAX_PREAMBLE_ROWS]:
        numeric = _numeric_columns(row)
        if numeric >= body[0][0] or any(map(_is_image_name, row.cells)):
            break
        names_labels = any(map(is_label_heading, row.cells))
        # Under the heading, a bad first label must be reported, and not pass for a row of units.
        if is_headed and not names_labels and (numeric or _is_bad_label(row, rows[-1])):
            break
        start, is_headed = start + 1, is_headed or names_labels
    return choose_header(rows[:start], len(rows[-1].cells)), rows[start:]


def _is_bad_label(row: Row, last: Row) -> bool:
    return len(last.cells) == 1 and any(map(str.isalnum, row.cells[0]))


def _numeric_columns(row: Row) -> frozenset[int]:
    return frozenset(i for i, cell in enumerate(row.cells) if parse_number(cell) is not None)


def _is_image_name(cell: str) -> bool:
    return cell.lower().endswith(SUFFIXES)


def _name_column(columns: list[list[str]], header: list[str], names: Sequence[str]) -> int | None:
    """The column of file names, with their extensions or without."""
    if not names or len(columns) == 1:
        return None
    for index, cells in enumerate(columns):
        if any(map(_is_image_name, cells)):
            return index
    stems = {_stem(_parts(name))[-1] for name in names}
    for index, cells in enumerate(columns):
        is_label = index < len(header) and is_label_heading(header[index])
        if not is_label and stems <= {_parts(cell)[-1] for cell in cells}:
            return index
    return None


def _label_column(
    path: Path, columns: list[list[str]], header: list[str], name_column: int | None
) -> int:
    def heading(index: int) -> str:
        return header[index] if index < len(header) else "?"

    candidates = [
        index
        for index, cells in enumerate(columns)
        if index != name_column and any(parse_number(cell) is not None for cell in cells)
    ]
    for preferred in (
        [i for i in candidates if is_label_heading(heading(i))],
        [i for i in candidates if not is_index_heading(heading(i))],
        [i for i in candidates if i or _row_numbers(columns[0]) is None],
    ):
        if len(preferred) == 1:
            return preferred[0]
    if len(candidates) < 2:
        hint = "; if the one that numbers the rows is meant, pass --label-column 1"
        raise UserError(f"{path}: has no column of class numbers{hint * len(candidates)}")
    raise UserError(
        f"{path}: it is ambiguous which of columns {', '.join(str(i + 1) for i in candidates[:8])} "
        "holds the labels; pass --label-column with its number or heading"
    )


def _row_numbers(cells: list[str]) -> np.ndarray | None:
    """The cells as positions from 0, if they number the rows from 0 or 1 in any order."""
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return None
    numbers = np.array([int(cell) for cell in cells])
    positions = numbers - min(numbers.min(), 1)
    return positions if np.array_equal(np.sort(positions), np.arange(len(cells))) else None


def _by_row_number(cells: list[str], labels: np.ndarray) -> np.ndarray:
    """Undo a spreadsheet's sorting, where the first column numbers the samples."""
    positions = _row_numbers(cells)
    return labels if positions is None else labels[np.argsort(positions)]


def _parts(name: str) -> tuple[str, ...]:
    """A path as any system may spell it: either slash, either case, either Unicode form."""
    text = name.encode(errors="surrogateescape").decode(errors="replace")  # in an ASCII locale
    return tuple(unicodedata.normalize("NFC", text).casefold().replace("\\", "/").split("/"))


def _stem(parts: tuple[str, ...]) -> tuple[str, ...]:
    return (*parts[:-1], parts[-1].rsplit(".", 1)[0])


def _by_name(path: Path, cells: list[str], labels: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Each image takes the row whose path ends like its own."""
    whole: dict[tuple[str, ...], set[int]] = {}
    endings: dict[tuple[str, ...], set[int]] = {}
    for cell, label in zip(cells, labels.tolist(), strict=True):
        parts = _parts(cell)
        whole.setdefault(parts, set()).add(label)
        for start in range(1, len(parts)):
            endings.setdefault(parts[start:], set()).add(label)

    def look_up(parts: tuple[str, ...]) -> set[int] | None:
        shorter = (whole.get(parts[start:]) for start in range(1, len(parts)))
        return whole.get(parts) or endings.get(parts) or next(filter(None, shorter), None)

    matched = []
    for name in names:
        found = look_up(_parts(name)) or look_up(_stem(_parts(name)))
        if not found:
            hint = "" if name.isascii() else "; is the file saved as UTF-8?"
            raise UserError(f"{path}: has no label for {name!r}{hint}")
        if len(found) > 1:
            raise UserError(f"{path}: gives {name!r} more than one label: {sorted(found)}")
        matched.append(min(found))
    return np.array(matched)
