"""Tables as the tools print them, in Markdown, and as they write them into the manual."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError

_NUMBER = re.compile(r"[-+\d.,% ]*")


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Whole numbers get thousands separators, and None is a dash."""
    lines = [list(headings), *([_cell(value) for value in row] for row in rows)]
    columns = map(_aligned, zip(*lines, strict=True))
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def publish(page: Path, tables: Mapping[str, str], keep_other_rows: bool = False) -> None:
    """Put each table between the page's lines `<!-- table: NAME -->` and `<!-- end -->`.

    `keep_other_rows` is for a run that measured only some of the rows. Rows are told apart by their
    first cell, and none is kept if the headings have changed.
    """
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        before, start, rest = text.partition(f"<!-- table: {name} -->\n")
        old, end, after = rest.partition("<!-- end -->")
        if not end or "<!--" in old:
            raise UserError(f"{page}: has no place for the table {name!r}")
        table = _merged(old, table) if keep_other_rows and old.strip() else table
        text = f"{before}{start}{table}\n{end}{after}"
    write_atomically(page, text)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _aligned(column: Sequence[str]) -> list[str]:
    """With the rule under its heading. Numbers go to the right."""
    width = max(2, *map(len, column))
    is_numeric = all(map(_NUMBER.fullmatch, column[1:]))
    heading, *cells = (cell.rjust(width) if is_numeric else cell.ljust(width) for cell in column)
    return [heading, (":" if is_numeric else "").rjust(width, "-"), *cells]


def _merged(old: str, new: str) -> str:
    (old_headings, old_rows), (headings, rows) = _parsed(old), _parsed(new)
    groups = old_rows | rows if old_headings == headings else rows
    return markdown(headings, (row for group in groups.values() for row in group))


def _parsed(table: str) -> tuple[list[str], dict[str, list[list[str]]]]:
    """The headings, and the rows by their first cell."""
    lines = table.strip().splitlines()
    headings, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return headings, {first: [row for row in rows if row[0] == first] for first, *_ in rows}
