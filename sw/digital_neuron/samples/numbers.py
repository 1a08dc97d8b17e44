"""Read a number as people and spreadsheets write it."""

import array
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.text import quote_cell

TRUTHS = {"false": 0.0, "true": 1.0}
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")
_EITHER = re.compile(r"\(?[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}[-)]?")
"""A mark in such a number may be for decimals or for thousands."""
_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")


def parse_number(cell: str) -> float | None:
    """The value of a cell, or None if it is text. 1,234 and 1.234 are taken to have decimals."""
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return float(_ungrouped(cell).replace(",", "."))
    except ValueError:
        return TRUTHS.get(cell.lower())


def is_numeral(cell: str) -> bool:
    """Whether a cell is meant as a number, even in a form that we refuse, such as 5 %."""
    has_only_digits = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    return has_only_digits or parse_number(cell) is not None


class DecimalMarks:
    """Learns from a whole table what the mark in 1,234 or 1.234 is for."""

    def __init__(self) -> None:
        self._decimal: set[str] = set()
        self._doubtful = {mark: array.array("q") for mark in ".,"}
        self._examples: dict[str, tuple[int, str]] = {}

    def note(self, line: int, first: int, cells: Sequence[str]) -> None:
        """`first` is the place of the first of `cells` among the table's values."""
        text = "".join(cells)
        if "," not in text and ("." not in text or self._decimal == {"."}):
            return
        for place, cell in enumerate(cells, first):
            for mark in {".", ","}.intersection(_ungrouped(cell)):
                if _EITHER.fullmatch(cell):
                    self._doubtful[mark].append(place)
                    self._examples.setdefault(mark, (line, cell))
                else:
                    self._decimal.add(mark)
                    self._examples.setdefault("sure" + mark, (line, cell))

    def settle(self, path: Path, values: np.ndarray) -> None:
        """Correct the flat `values` whose mark turned out to be for thousands."""
        if len(self._decimal) == 2:
            raise self._ambiguous(path, *max(self._examples["sure."], self._examples["sure,"]))
        if not self._decimal and self._doubtful[","]:
            raise self._ambiguous(path, *self._examples[","])
        places = np.array(self._doubtful["." if "," in self._decimal else ","], np.int64)
        values[places] = np.rint(1000 * values[places])

    @staticmethod
    def _ambiguous(path: Path, line: int, cell: str) -> UserError:
        return UserError(
            f"{path}: line {line}: the mark in {quote_cell(cell)} may be for decimals or "
            "thousands; save the file with decimal points and no digit grouping"
        )


def _ungrouped(cell: str) -> str:
    """With a plain sign and digits, and without marks that can only be for thousands."""
    text = unicodedata.normalize("NFKC", cell) if not set(cell) & set("²³¹") else cell
    text = text.removeprefix("'").replace("\u2212", "-")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not _EITHER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return text
